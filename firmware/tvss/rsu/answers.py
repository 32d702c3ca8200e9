"""Sealed replies on their way out, and the cache that answers a repeated question for nothing."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.component import Component, Moment
from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable, RateLimit
from tvss.pki.hashes import sha256
from tvss.pki.sealing import TAG_SIZE
from tvss.rsu import tuning
from tvss.rsu.standing import Standing
from tvss.transmit.transmitter import Transmitter
from tvss.wire.frames import Kind, answer_entry, pack_answers


class Answers(Component):
    """The answers of one turn share frames."""

    def __init__(self, standing: Standing, transmitter: Callable[[], Transmitter]) -> None:
        self._standing = standing
        self._transmitter = transmitter
        self._could_record = True
        self._cache: BoundedTable[bytes, tuple[bytes, bool]] = BoundedTable(tuning.ANSWER_CACHE)
        self._refusals = RateLimit(tuning.REFUSALS_PER_SECOND, tuning.REFUSALS_PER_SECOND / 4)
        self._outgoing: dict[bytes, bytes] = {}

    def admit(self, question: bytes, now: float) -> bytes:
        """The ticket for a new question. A repeat gets its reply again, if there is one yet."""
        # The tag is no proof of sameness: anyone can copy it onto other bytes.
        ticket = question[:TAG_SIZE] + sha256(question)[:16]
        if ticket in self._cache:
            self._queue(ticket, *self._cache[ticket], now)
            raise Refused(Reason.REPEAT)
        self._cache.put(ticket, (b"", False))
        return ticket

    def reply(self, ticket: bytes, sealed: bytes, served: bool, now: float) -> None:
        entry = sealed and answer_entry(ticket[:TAG_SIZE], sealed)
        self._cache.put(ticket, (entry, served))
        self._queue(ticket, entry, served, now)

    @property
    def due(self) -> float:
        return -inf if self._outgoing or self._could_record != self._standing.can_record else inf

    def poll(self, now: Moment) -> list[bytes]:
        outgoing, self._outgoing = self._outgoing, {}
        self._could_record = self._standing.can_record
        if not self._could_record:  # no answer leaves before its redemption is in the spool
            self._transmitter().discard((Kind.ANSWERS,))
            return []
        return pack_answers(list(outgoing.values()), tuning.ANSWER_BYTES)

    def _queue(self, ticket: bytes, entry: bytes, served: bool, now: float) -> None:
        if entry and (served or self._refusals.allow(now)):
            self._outgoing[ticket] = entry

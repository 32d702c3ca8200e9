"""Sealed replies on their way out, and the cache that answers a repeated question for nothing."""

from __future__ import annotations

from hashlib import sha256
from math import inf

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable, RateLimit
from tvss.pki.sealing import tag_of
from tvss.rsu.tuning import ANSWER_CACHE, REFUSALS_PER_SECOND
from tvss.wire.frames import encode_answers


class Answers:
    def __init__(self) -> None:
        self._cache: BoundedTable[bytes, tuple[bytes, bool]] = BoundedTable(ANSWER_CACHE)
        self._refusals = RateLimit(REFUSALS_PER_SECOND, REFUSALS_PER_SECOND / 4)
        self._outgoing: dict[bytes, bytes] = {}
        self.waiting_since = inf

    def admit(self, question: bytes, now: float) -> bytes:
        """The ticket for a new question. A repeat gets its reply again, if there is one yet."""
        # The tag is no proof of sameness: anyone can copy it onto other bytes.
        ticket = tag_of(question) + sha256(question).digest()[:16]
        if ticket in self._cache:
            self._queue(ticket, *self._cache[ticket], now)
            raise Refused(Reason.REPEAT)
        self._cache.put(ticket, (b"", False))
        return ticket

    def reply(self, ticket: bytes, sealed: bytes, served: bool, now: float) -> None:
        self._cache.put(ticket, (sealed, served))
        self._queue(ticket, sealed, served, now)

    def take_frames(self) -> list[bytes]:
        frames = list(encode_answers((tag_of(ticket), sealed) for ticket, sealed in self._outgoing.items()))
        self._outgoing.clear()
        self.waiting_since = inf
        return frames

    def _queue(self, ticket: bytes, sealed: bytes, served: bool, now: float) -> None:
        if sealed and (served or self._refusals.allow(now)):
            self._outgoing[ticket] = sealed
            self.waiting_since = min(self.waiting_since, now)

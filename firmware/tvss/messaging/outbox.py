"""Messages waiting to be broadcast, and the timing that would otherwise link their pseudonyms.

A payload belongs to the PC under which it was accepted. It is signed under that PC, or dropped and counted.

A program that sends ten times a second keeps its rhythm across a change of pseudonym, and a clock keeps its
error. So each PC sends only in slots of its own, one period apart, and goes by a clock that is slow by a
secret part of a period. That clock dates its messages, and opens and closes its slots: were they to follow
the window's edges by the box's own clock, the instant of the change would show that clock's error.

A program need not wait for a slot. It can be told of each one, its beat, and answer at once.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from tvss.errors import Reason, Refused
from tvss.messaging.timing import ANSWER_TIME, ChainSchedule, DistinctDates, next_tick
from tvss.obu.tuning import QUEUED_MESSAGES
from tvss.pki.crypto import SigningKey, digest, label
from tvss.pki.message import (
    MESSAGE_CONTEXT,
    RSU_MESSAGE_OVERHEAD,
    TYPE_LABEL,
    sign_message,
    sign_rsu_message,
    typed,
)
from tvss.pki.pseudonym import Pseudonym
from tvss.rsu.machine import Rsu
from tvss.station import Part
from tvss.transmit.priority import MESSAGES, Urgent
from tvss.wire.frames import MAX_BODY, MAX_BROADCAST_PAYLOAD, Kind, frame
from tvss.wire.stream_frames import stream_frame

if TYPE_CHECKING:
    from tvss.obu.machine import Obu


_BEAT = label("send beat")
_CLOCK = label("clock mask")


class _Queued(NamedTuple):
    accepted: float
    due: float
    pseudonym_id: bytes
    payload: bytes
    psid: int | None
    urgent: bool


class Outbox(Part):
    """Signs under the current PC, and broadcasts on that PC's beat."""

    def __init__(
        self, obu: Obu, current: Callable[[float], tuple[SigningKey, Pseudonym]], period: float
    ) -> None:
        obu.parts.append(self)
        self._obu = obu
        self._current = current
        self._period = period
        self._queue: list[_Queued] = []
        self._on_air: bytes | None = None  # the id of the PC that the last frame was made under
        self._chains = ChainSchedule()
        self._dates = DistinctDates()

    def add(
        self,
        payload: bytes,
        now: float,
        psid: int | None = None,
        pseudonym_id: bytes | None = None,
        beat: float | None = None,
        urgent: bool = False,
    ) -> None:
        """With a `psid` it goes as a stream's message. `beat` is the time of the beat that it answers."""
        if len(payload) > MAX_BROADCAST_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if psid is None:
            _check_untyped(payload)
        if len(self._queue) >= QUEUED_MESSAGES + urgent:
            raise Refused(Reason.OVERLOAD)
        key, pseudonym = self._expect(pseudonym_id, now)
        due = self._next_slot(key, pseudonym, now, self._period)
        if urgent or (beat is not None and (0 <= now - beat <= ANSWER_TIME or due == inf)):
            due = now
        if due == inf:
            self._obu.drops[Reason.PSEUDONYM_CHANGED] += 1
            return
        self._queue.append(_Queued(now, due, pseudonym.id, payload, psid, urgent))
        self.due = min(self.due, due)

    def sign(
        self, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT, pseudonym_id: bytes | None = None
    ) -> bytes:
        if context == MESSAGE_CONTEXT:
            _check_untyped(payload)
        key, pseudonym = self._expect(pseudonym_id, now)
        return sign_message(key, pseudonym, payload, self._date(key, pseudonym, now), context)

    def next_beat(self, now: float, interval: float) -> float:
        """The current PC's first beat after `now` that leaves time for an answer; infinity if it has none."""
        try:
            key, pseudonym = self._current(now)
        except Refused:
            return inf
        return self._next_slot(key, pseudonym, now, interval, ANSWER_TIME)

    def poll(self, now: float) -> list[bytes]:
        obu, pseudonym = self._obu, self._obu.pseudonym(now)
        if self._on_air != (pseudonym_id := pseudonym.id if pseudonym else None):
            self._on_air, self._chains, obu.inbox.met_since = pseudonym_id, ChainSchedule(), now
            if held := obu.message_transmitter.discard(MESSAGES):
                obu.drops[Reason.PSEUDONYM_CHANGED] += held
        frames, waiting = [], []
        for queued in self._queue:
            if queued.accepted <= now < queued.due:
                waiting.append(queued)
                continue
            try:
                wsm = self._frame(queued, now)
                frames.append(Urgent(wsm) if queued.urgent else wsm)
            except Refused as refusal:
                obu.drops[refusal.reason] += 1
        self._queue = waiting
        ends = obu.anchor.start_of(pseudonym.window + 1) if pseudonym else inf
        self.due = min([ends, *(queued.due for queued in waiting)])
        return frames

    def restart_timers(self) -> None:
        self.due = -inf

    def _frame(self, queued: _Queued, now: float) -> bytes:
        key, pseudonym = self._expect(queued.pseudonym_id, now)
        last = self._obu.anchor.start_of(pseudonym.window + 1) - 0.001
        date = min(last, self._dates.date(queued.payload, self._date(key, pseudonym, now)))
        if queued.psid is None:
            return frame(Kind.MESSAGE, sign_message(key, pseudonym, queued.payload, date))
        signed = sign_message(key, pseudonym, typed(queued.psid, queued.payload), date)
        return stream_frame(signed, self._chains.wants_chain(now, self._obu.inbox.newcomers, queued.urgent))

    def _expect(self, pseudonym_id: bytes | None, now: float) -> tuple[SigningKey, Pseudonym]:
        key, pseudonym = self._current(now)
        if pseudonym_id not in (None, pseudonym.id):
            raise Refused(Reason.PSEUDONYM_CHANGED)
        return key, pseudonym

    def _date(self, key: SigningKey, pseudonym: Pseudonym, now: float) -> float:
        starts = self._obu.anchor.start_of(pseudonym.window)
        return max(starts, now - self._period * _secret_part(_CLOCK, key))

    def _next_slot(
        self, key: SigningKey, pseudonym: Pseudonym, now: float, interval: float, margin: float = 0.0
    ) -> float:
        if not interval:
            return now
        anchor = self._obu.anchor
        opens = anchor.start_of(pseudonym.window) + self._period * _secret_part(_CLOCK, key)
        closes = opens + anchor.window_seconds - self._period - margin
        slot = next_tick(opens + interval * _secret_part(_BEAT, key), interval, now)
        return slot if slot < closes else inf


def _secret_part(context: bytes, key: SigningKey) -> float:
    return int.from_bytes(digest(context, key.seed)[:4], "big") / (1 << 32)


def _check_untyped(payload: bytes) -> None:
    if payload.startswith(TYPE_LABEL):  # a receiver would take its next bytes for a type
        raise Refused(Reason.MALFORMED)


MAX_RSU_PAYLOAD = MAX_BODY - RSU_MESSAGE_OVERHEAD


class RsuOutbox(Part):
    """Signs under the RSU's certificate, and broadcasts."""

    def __init__(self, rsu: Rsu) -> None:
        rsu.parts.append(self)
        self._rsu = rsu
        self._dates = DistinctDates()
        self._frames: list[bytes] = []

    def add(self, payload: bytes, now: float, psid: int | None = None) -> None:
        rsu = self._rsu
        if len(payload) > MAX_RSU_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if reason := rsu.why_silent(now):
            raise Refused(reason)
        if rsu.certificate.number in rsu.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)
        signed = sign_rsu_message(rsu.key, rsu.certificate, payload, psid, self._dates.date(payload, now))
        self._frames.append(frame(Kind.RSU_MESSAGE, signed))
        self.due = -inf

    def poll(self, now: float) -> list[bytes]:
        frames, self._frames, self.due = self._frames, [], inf
        return frames

"""Messages waiting to be broadcast, and the timing that would otherwise link their pseudonyms.

A payload belongs to the PC under which it was accepted. It is signed under that PC, or dropped and counted.

A program that sends ten times a second keeps its rhythm across a change of pseudonym, and a clock keeps its
error. So each PC sends only in slots of its own, one period apart, and goes by a clock that is slow by a
secret fraction of a period. That clock dates its messages, and opens and closes its slots: were they to
follow the window's edges by the box's own clock, the instant of the change would show that clock's error.

A program need not wait for a slot. It can be told of each one, its beat, and answer at once.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.messaging.inbox import Inbox
from tvss.messaging.timing import ANSWER_TIME, ChainSchedule, DistinctDates, next_tick
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey, digest, label
from tvss.pki.message import (
    MESSAGE_CONTEXT,
    TYPE_LABEL,
    sign_message,
    sign_rsu_message,
    typed,
)
from tvss.pki.pseudonym import Pseudonym
from tvss.transmit.priority import MESSAGES, Manner, MessageFrame
from tvss.transmit.transmitter import Transmitter
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD, Kind
from tvss.wire.large_frames import message_frames
from tvss.wire.stream_frames import MAX_CHAINED_PAYLOAD, stream_body, stream_frame

QUEUED_MESSAGES = 256

_BEAT = label("send beat")
_CLOCK = label("clock mask")


class _Queued(NamedTuple):
    accepted: float
    slot: float  # in Unix time, as the window's edges are
    pseudonym_id: bytes
    payload: bytes
    psid: int | None
    manner: Manner


class Outbox(Component):
    """Signs under the current PC, and broadcasts on that PC's beat."""

    due = inf

    def __init__(
        self,
        anchor: Anchor,
        pseudonym: Callable[[float], Pseudonym | None],
        key_of: Callable[[Pseudonym], SigningKey],
        period: float,
        inbox: Inbox,
        transmitter: Callable[[], Transmitter],
        drops: Counter[Reason],
    ) -> None:
        self.pseudonym = pseudonym
        self.why_none: Callable[[float], Reason] = lambda now: Reason.NO_PSEUDONYM
        self._anchor = anchor
        self._key_of = key_of
        self._inbox = inbox
        self._transmitter = transmitter
        self._drops = drops
        self._period = period
        self._queue: list[_Queued] = []
        self._on_air: bytes | None = None  # the id of the PC that the last frame was made under
        self._chains: ChainSchedule | None = None  # from that PC's first message in a stream
        self._dates = DistinctDates()

    def add(
        self,
        payload: bytes,
        now: float,
        psid: int | None = None,
        pseudonym_id: bytes | None = None,
        beat: float | None = None,
        manner: Manner | None = None,
    ) -> None:
        """`beat` is the time of the beat that it answers. By default, only such an answer is periodic."""
        manner = manner or Manner(periodic=beat is not None)
        if len(payload) > MAX_BROADCAST_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if psid is None:
            _check_untyped(payload)
        room = min(QUEUED_MESSAGES, self._transmitter().room_for_messages()) + manner.urgent
        if len(self._queue) >= room:
            raise Refused(Reason.OVERLOAD)
        key, pseudonym = self._expect(pseudonym_id, now)
        slot = self._next_slot(key, pseudonym, now, self._period)
        if manner.urgent or (beat is not None and (0 <= now - beat <= ANSWER_TIME or slot == inf)):
            slot = now
        if slot == inf:
            self._drops[Reason.PSEUDONYM_CHANGED] += 1
            return
        self._queue.append(_Queued(now, slot, pseudonym.id, payload, psid, manner))
        self.due = -inf

    def sign(
        self, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT, pseudonym_id: bytes | None = None
    ) -> bytes:
        if context == MESSAGE_CONTEXT:
            _check_untyped(payload)
        key, pseudonym = self._expect(pseudonym_id, now)
        return sign_message(key, pseudonym, payload, self._date(key, pseudonym, now), context)

    def next_beat(self, now: float, interval: float) -> float:
        """The current PC's first beat after `now` that leaves time for an answer; infinity if it has none."""
        pseudonym = self.pseudonym(now)
        if pseudonym is None:
            return inf
        return self._next_slot(self._key_of(pseudonym), pseudonym, now, interval, ANSWER_TIME)

    def poll(self, now: Moment) -> list[bytes]:
        pseudonym = self.pseudonym(now.unix)
        if self._on_air != (pseudonym_id := pseudonym.id if pseudonym else None):
            self._on_air, self._chains = pseudonym_id, None
            if held := self._transmitter().discard(MESSAGES):
                self._drops[Reason.PSEUDONYM_CHANGED] += held
        frames: list[bytes] = []
        waiting = []
        for queued in self._queue:
            if queued.accepted <= now.unix < queued.slot:
                waiting.append(queued)
                continue
            try:
                frames += [MessageFrame.of(wsm, queued.manner) for wsm in self._frames(queued, now)]
            except Refused as refusal:
                self._drops[refusal.reason] += 1
        self._queue = waiting
        ends = self._anchor.start_of(pseudonym.window + 1) if pseudonym else inf
        self.due = now.up_at(min([ends, *(queued.slot for queued in waiting)]))
        return frames

    def _frames(self, queued: _Queued, now: Moment) -> list[bytes]:
        key, pseudonym = self._expect(queued.pseudonym_id, now.unix)
        last = self._anchor.start_of(pseudonym.window + 1) - 0.001
        periodic = queued.manner.periodic
        date = min(last, self._dates.date(queued.payload, self._date(key, pseudonym, now.unix), periodic))
        if queued.psid is None:
            return message_frames(Kind.MESSAGE, sign_message(key, pseudonym, queued.payload, date))
        signed = sign_message(key, pseudonym, typed(queued.psid, queued.payload), date)
        if self._chains is None:
            # Probes can find this instant. It is on the air anyway, unlike the window's edge by our clock.
            self._chains, self._inbox.met_since = ChainSchedule(), now.up
        if len(queued.payload) > MAX_CHAINED_PAYLOAD:
            # Outside the schedule, since boxes of older releases miss it and still need the chain.
            return message_frames(*stream_body(signed, with_chain=True))
        # A one-off has no next message from which a new neighbour could learn the chain.
        return [stream_frame(signed, self._chains.wants_chain(now.up, self._inbox.newcomers, not periodic))]

    def _expect(self, pseudonym_id: bytes | None, now: float) -> tuple[SigningKey, Pseudonym]:
        pseudonym = self.pseudonym(now)
        if pseudonym is None:
            raise Refused(self.why_none(now))
        if pseudonym_id not in (None, pseudonym.id):
            raise Refused(Reason.PSEUDONYM_CHANGED)
        return self._key_of(pseudonym), pseudonym

    def _date(self, key: SigningKey, pseudonym: Pseudonym, now: float) -> float:
        starts = self._anchor.start_of(pseudonym.window)
        return max(starts, now - self._period * _secret_fraction(_CLOCK, key))

    def _next_slot(
        self, key: SigningKey, pseudonym: Pseudonym, now: float, interval: float, margin: float = 0.0
    ) -> float:
        if not interval:
            return now
        anchor = self._anchor
        opens = anchor.start_of(pseudonym.window) + self._period * _secret_fraction(_CLOCK, key)
        closes = opens + anchor.window_seconds - self._period - margin
        slot = next_tick(opens + interval * _secret_fraction(_BEAT, key), interval, now)
        return slot if slot < closes else inf


def _secret_fraction(context: bytes, key: SigningKey) -> float:
    return int.from_bytes(digest(context, key.seed)[:4], "big") / (1 << 32)


def _check_untyped(payload: bytes) -> None:
    if payload.startswith(TYPE_LABEL):  # a receiver would take its next bytes for a type
        raise Refused(Reason.MALFORMED)


class RsuOutbox:
    """The same calls for an RSU. It has no pseudonym and nothing to hide, so its messages go at once."""

    def __init__(
        self,
        signer: Callable[[float], tuple[SigningKey, RsuCertificate]],
        transmitter: Callable[[], Transmitter],
        outlet: Outlet,
    ) -> None:
        self._transmitter = transmitter
        self._signer = signer
        self._outlet = outlet
        self._dates = DistinctDates()

    def pseudonym(self, now: float) -> None:
        return None

    def next_beat(self, now: float, interval: float) -> float:
        return next_tick(0.0, interval, now)

    def sign(self, payload: bytes, now: float, pseudonym_id: bytes | None = None) -> bytes:
        raise Refused(Reason.NO_PSEUDONYM)

    def add(
        self,
        payload: bytes,
        now: float,
        psid: int | None = None,
        pseudonym_id: bytes | None = None,
        beat: float | None = None,
        manner: Manner | None = None,
    ) -> None:
        if pseudonym_id is not None:
            raise Refused(Reason.NO_PSEUDONYM)
        if len(payload) > MAX_BROADCAST_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if len(self._outlet.frames) >= self._transmitter().room_for_messages():
            raise Refused(Reason.OVERLOAD)
        manner = manner or Manner(periodic=beat is not None)
        signed = sign_rsu_message(
            *self._signer(now), payload, psid, self._dates.date(payload, now, manner.periodic)
        )
        for wsm in message_frames(Kind.RSU_MESSAGE, signed):
            self._outlet.send(MessageFrame.of(wsm, manner))

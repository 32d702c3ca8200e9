"""Messages waiting to be broadcast, and the timing that would otherwise link their pseudonyms.

A program that sends ten times a second keeps its beat across a change of pseudonym, and a clock keeps its
error. So each pseudonym sends only on a beat of its own, and dates its messages early by a secret amount.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf

from tvss.errors import Reason, Refused
from tvss.obu.tuning import QUEUED_MESSAGES
from tvss.pki.crypto import SigningKey, digest, label
from tvss.pki.message import MESSAGE_CONTEXT, sign_message
from tvss.pki.pseudonym import Pseudonym
from tvss.station import Part, Station
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD, Kind, frame

_BEAT = label("send beat")
_CLOCK = label("clock mask")


class Outbox(Part):
    """Signs under the current PC, and broadcasts on that PC's beat."""

    def __init__(
        self, station: Station, current: Callable[[float], tuple[SigningKey, Pseudonym]], period: float
    ) -> None:
        station.parts.append(self)
        self._station = station
        self._anchor = station.anchor
        self._current = current
        self._period = period
        self._queue: deque[tuple[float, bytes]] = deque()
        self.due = inf

    def add(self, payload: bytes, now: float) -> None:
        if len(payload) > MAX_BROADCAST_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if len(self._queue) >= QUEUED_MESSAGES:
            raise Refused(Reason.OVERLOAD)
        self._current(now)
        self._queue.append((now, payload))
        self.due = -inf

    def sign(self, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT) -> bytes:
        key, pseudonym = self._current(now)
        return sign_message(key, pseudonym, payload, self.date(key, now), context)

    def poll(self, now: float) -> list[bytes]:
        frames = []
        for payload in self.take_due(now):
            try:
                frames.append(frame(Kind.MESSAGE, self.sign(payload, now)))
            except Refused as refusal:
                self._station.drops[refusal.reason] += 1
        return frames

    def restart_timers(self) -> None:
        self.due = -inf

    def take_due(self, now: float) -> list[bytes]:
        """Payloads to sign and send now."""
        payloads: list[bytes] = []
        self.due = inf
        while self._queue:
            # One left over from the last window must not leave on the last pseudonym's beat.
            queued_at = max(self._queue[0][0], self._window_start(now))
            if queued_at <= now < (due := self._next_beat(queued_at, now)):
                self.due = min(due, self._window_start(now) + self._anchor.window_seconds)
                break
            payloads.append(self._queue.popleft()[1])
        return payloads

    def date(self, key: SigningKey, now: float) -> float:
        return max(self._window_start(now), now - self._secret_part(_CLOCK, key))

    def _next_beat(self, after: float, now: float) -> float:
        try:
            phase = self._secret_part(_BEAT, self._current(now)[0])
        except Refused:  # with no PC it falls due at once, to be counted as dropped
            return after
        return after + (phase - after % self._period) % self._period if self._period else after

    def _secret_part(self, context: bytes, key: SigningKey) -> float:
        return self._period * int.from_bytes(digest(context, key.seed)[:4], "big") / (1 << 32)

    def _window_start(self, now: float) -> int:
        return self._anchor.start_of(self._anchor.window(now))

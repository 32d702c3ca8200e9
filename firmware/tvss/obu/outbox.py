"""Messages waiting to be broadcast.

A program that sends ten times a second keeps its beat across a change of pseudonym, and the beat would
link the two. So each pseudonym delays all its messages by a secret amount of its own.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf

from tvss.errors import Reason, Refused
from tvss.obu.tuning import QUEUED_MESSAGES
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import SigningKey, digest, label
from tvss.wire.frames import MAX_BROADCAST_PAYLOAD

_DELAY = label("send delay")


class Outbox:
    def __init__(self, anchor: Anchor, current_key: Callable[[float], SigningKey], max_delay: float) -> None:
        self._anchor = anchor
        self._current_key = current_key
        self._max_delay = max_delay
        self._queue: deque[tuple[float, bytes]] = deque()
        self.due = inf

    def add(self, payload: bytes, now: float) -> None:
        if len(payload) > MAX_BROADCAST_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if len(self._queue) >= QUEUED_MESSAGES:
            raise Refused(Reason.OVERLOAD)
        self._current_key(now)
        self._queue.append((now, payload))

    def take_due(self, now: float) -> list[bytes]:
        """Payloads to sign and send now. With no PC they all fall due, to be counted as dropped."""
        payloads: list[bytes] = []
        self.due = inf
        delay = self._delay(now) if self._queue else 0.0
        while self._queue:
            # One left over from the last window must not leave on the last pseudonym's beat.
            queued_at = max(self._queue[0][0], self._anchor.start_of(self._anchor.window(now)))
            if queued_at <= now < queued_at + delay:
                self.due = queued_at + delay
                break
            payloads.append(self._queue.popleft()[1])
        return payloads

    def _delay(self, now: float) -> float:
        try:
            seed = self._current_key(now).seed
        except Refused:
            return 0.0
        return self._max_delay * int.from_bytes(digest(_DELAY, seed)[:4], "big") / (1 << 32)

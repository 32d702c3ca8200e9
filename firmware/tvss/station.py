"""What the RSU's and the OBU's state machines have in common.

Neither does any I/O or reads a clock. Whoever runs one feeds it frames with `receive`, calls
`frames_to_send` after that and whenever `next_timer` falls due, and handles `take_events` before it
transmits those frames. Frames are WSMs, and `now` is Unix time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Any

from tvss.errors import Reason, Refused
from tvss.events import Event, IdentityChanged, MessageHeard
from tvss.limits import BoundedTable
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import SIGNATURE_SIZE, RandomBytes
from tvss.pki.message import Message, Verifier
from tvss.pki.pcrl import Revocations
from tvss.pki.region import Position
from tvss.wire.frames import Kind, open_frame

HEARD_MESSAGES = 16_384  # more than the channel carries in the default message lifetime
CLOCK_STEP = 0.5  # a larger step back would stall the timers, so they start again


class Station(ABC):
    def __init__(self, anchor: Anchor, max_message_age: float, random_bytes: RandomBytes) -> None:
        self.anchor = anchor
        self.drops: Counter[Reason] = Counter()
        self.verifier = Verifier(anchor, Revocations(), max_message_age)
        self._random_bytes = random_bytes
        self._events: list[Event] = []
        self._heard: BoundedTable[bytes, None] = BoundedTable(HEARD_MESSAGES)
        self._now = 0.0
        self._handlers: dict[int, Callable[[bytes, float], None]] = {
            Kind.MESSAGE: self._on_message,
            Kind.CA_KEY: self._on_ca_key,
        }

    def receive(self, wsm: bytes, now: float) -> None:
        self._notice_time(now)
        try:
            kind, body = open_frame(wsm)
            if kind in self._handlers:
                self._handlers[kind](body, now)
            else:
                self.drops[Reason.OVERHEARD] += 1
        except Refused as refusal:
            self.drops[refusal.reason] += 1

    @abstractmethod
    def frames_to_send(self, now: float) -> list[bytes]: ...

    @abstractmethod
    def next_timer(self) -> float:
        """When to call `frames_to_send` if no frame comes first. It may be in the past."""

    def take_events(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events

    def verify(self, signed: bytes, now: float) -> Message:
        """Checks a message that came by some other way than the radio."""
        try:
            return self.verifier.verify(signed, now, self._whereabouts())
        except Refused as refusal:
            self.drops[refusal.reason] += 1
            raise

    def learn_ca_key(self, raw: bytes) -> bool:
        learnt = self.anchor.learn(raw)
        if learnt:
            self._events.append(IdentityChanged())
        return learnt

    def status(self, now: float) -> dict[str, Any]:
        return {
            "window": self.anchor.window(now),
            "window_seconds": self.anchor.window_seconds,
            "ca_generation": self.anchor.newest.generation,
            "drops": {reason.value: count for reason, count in sorted(self.drops.items())},
            "pcrl": {
                "entries": self.verifier.revocations.count_from(self.anchor.window(now)),
                "revoked_rsus": len(self.verifier.revocations.rsus),
            },
        }

    @abstractmethod
    def _whereabouts(self) -> Position | None: ...

    @abstractmethod
    def _restart_timers(self) -> None: ...

    def _notice_time(self, now: float) -> None:
        if now < self._now - CLOCK_STEP:
            self._restart_timers()
        self._now = now

    def _on_message(self, body: bytes, now: float) -> None:
        signature = body[-SIGNATURE_SIZE:][:16]
        if signature in self._heard:
            raise Refused(Reason.REPEAT)
        message = self.verifier.verify(body, now, self._whereabouts())
        self._heard.put(signature, None)
        self._events.append(MessageHeard(message))

    def _on_ca_key(self, body: bytes, now: float) -> None:
        if not self.learn_ca_key(body):
            raise Refused(Reason.OVERHEARD)

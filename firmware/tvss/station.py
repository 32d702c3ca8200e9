"""What the RSU's and the OBU's state machines have in common.

Neither does any I/O or reads a clock. Whoever runs one feeds it frames with `receive`, calls
`frames_to_send` after that and whenever `next_timer` falls due, and handles `take_events` before it
transmits those frames. Frames are WSMs, and `now` is Unix time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from math import inf
from typing import Any

from tvss.errors import Reason, Refused
from tvss.events import Event, IdentityChanged
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import RandomBytes
from tvss.pki.message import Message, Verifier
from tvss.pki.region import Position
from tvss.revocation.held import Revocations
from tvss.transmit.limited import LimitedTransmitter
from tvss.transmit.priority import MESSAGES, is_message
from tvss.transmit.transmitter import Transmitter
from tvss.wire.frames import Kind, open_frame

CLOCK_STEP = 0.5  # a larger step back would stall the timers, so they start again


class Part:
    """One subject of a station, with a timer of its own. It is polled in every turn from `due` on."""

    due = inf
    deferrable = False  # its work is slow, so it skips a turn in which frames are ready to go

    def poll(self, now: float) -> list[bytes]:
        """The frames to send now."""
        return []

    def status(self, now: float) -> dict[str, Any]:
        return {}

    def restart_timers(self) -> None:
        """The clock has stepped back."""


class Station(ABC):
    """Sorts frames to their handlers, counts what is dropped, and gathers frames and events to go out."""

    def __init__(self, anchor: Anchor, max_message_age: float, random_bytes: RandomBytes) -> None:
        self.anchor = anchor
        self.drops: Counter[Reason] = Counter()
        self.revocations = Revocations()
        self.verifier = Verifier(anchor, self.revocations, max_message_age)
        self.random_bytes = random_bytes
        self.parts: list[Part] = []
        self.handlers: dict[int, Callable[[bytes, float], None]] = {Kind.CA_KEY: self._on_ca_key}
        self.use_transmitter(Transmitter())
        self._events: list[Event] = []
        self._now = 0.0
        self._due = -inf

    def use_channel(self, mbit_per_second: float = 6.0, congestion: str = "off") -> Transmitter:
        """Says what the channel is like. With `congestion` at "etsi", it keeps to the EU's limits."""
        self.use_transmitter(self._new_transmitter(mbit_per_second, congestion))
        return self.transmitter

    def use_transmitter(self, transmitter: Transmitter) -> None:
        self.transmitter = self.message_transmitter = transmitter
        self._transmitters = [transmitter]

    def use_message_channel(self, mbit_per_second: float = 6.0, congestion: str = "off") -> Transmitter:
        """Gives messages a second channel, with limits of its own. `is_message` tells its frames."""
        self.message_transmitter = self._new_transmitter(mbit_per_second, congestion)
        self._transmitters = [self.transmitter, self.message_transmitter]
        return self.message_transmitter

    def receive(self, wsm: bytes, now: float) -> None:
        if now < self._now - CLOCK_STEP:
            self._restart_all_timers()
        self._now = now
        kind = 0
        try:
            kind, body = open_frame(wsm)
            if kind in self.handlers:
                self.handlers[kind](body, now)
            else:
                self.drops[Reason.OVERHEARD] += 1
        except Refused as refusal:
            self.drops[refusal.reason] += 1
        (self.message_transmitter if kind in MESSAGES else self.transmitter).load.hear(len(wsm), now)

    def frames_to_send(self, now: float) -> list[bytes]:
        if now < self._now - CLOCK_STEP:
            self._restart_all_timers()
        self._now = now
        for transmitter in self._transmitters:
            transmitter.begin_turn(now)
        frames = self._turn(now)
        for part in self.parts:
            if now >= part.due and not (part.deferrable and frames):
                frames += part.poll(now)
        if self.message_transmitter is self.transmitter:
            return self.transmitter.schedule(frames, now)
        return [
            *self.transmitter.schedule([wsm for wsm in frames if not is_message(wsm)], now),
            *self.message_transmitter.schedule([wsm for wsm in frames if is_message(wsm)], now),
        ]

    def next_timer(self) -> float:
        """When to call `frames_to_send` if no frame comes first."""
        due = self._turn_due()
        for part in self.parts:
            due = part.due if part.due < due else due
        due = min(due, self.transmitter.due, self.message_transmitter.due)
        return due if due > self._now else self._now

    def clock_stepped(self, seconds: float) -> None:
        """Whoever sees the clock jump says so, since the limits on the air go by time that has passed."""
        for transmitter in self._transmitters:
            transmitter.clock_stepped(seconds)

    def emit(self, event: Event) -> None:
        self._events.append(event)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def wake(self) -> None:
        """Something has changed, so the machine must think again in its next turn."""
        self._due = -inf

    def verify(self, signed: bytes, now: float) -> Message:
        """Checks a message that came by some other way than the radio."""
        try:
            return self.verifier.verify(signed, now, self.whereabouts())
        except Refused as refusal:
            self.drops[refusal.reason] += 1
            raise

    def learn_ca_key(self, raw: bytes) -> bool:
        learnt = self.anchor.learn(raw)
        if learnt:
            self.emit(IdentityChanged())
        return learnt

    def status(self, now: float) -> dict[str, Any]:
        status: dict[str, Any] = {
            "window": self.anchor.window(now),
            "window_seconds": self.anchor.window_seconds,
            "ca_generation": self.anchor.newest.generation,
            "drops": {reason.value: count for reason, count in sorted(self.drops.items())},
            "pcrl": {
                "entries": self.revocations.count_from(self.anchor.window(now)),
                "revoked_rsus": len(self.revocations.rsus),
            },
        }
        for part in self.parts:
            status.update(part.status(now))
        return status

    @abstractmethod
    def whereabouts(self) -> Position | None:
        """The position by which messages are judged."""

    @abstractmethod
    def _turn(self, now: float) -> list[bytes]:
        """The machine's own work, which goes before its parts'."""

    def _turn_due(self) -> float:
        return self._due

    @abstractmethod
    def _restart_timers(self) -> None: ...

    def _new_transmitter(self, mbit_per_second: float, congestion: str) -> Transmitter:
        return (
            LimitedTransmitter(self.drops, mbit_per_second)
            if congestion == "etsi"
            else Transmitter(mbit_per_second)
        )

    def _restart_all_timers(self) -> None:
        self._restart_timers()
        for part in self.parts:
            part.restart_timers()

    def _on_ca_key(self, body: bytes, now: float) -> None:
        if not self.learn_ca_key(body):
            raise Refused(Reason.OVERHEARD)

"""What the RSU's and the OBU's state machines have in common.

Neither does any I/O or reads a clock. Whoever runs one feeds it frames with `receive`, calls
`frames_to_send` after that and whenever `next_timer` falls due, and handles `take_events` before it
transmits those frames. Frames are WSMs. `now` is Unix time and `up` the uptime, by which every timer runs.
A simulation whose clock never steps may leave `up` out, and its timers are then in Unix time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import Event, IdentityChanged
from tvss.messaging.inbox import Inbox
from tvss.messaging.outbox import Outbox, RsuOutbox
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import RandomBytes
from tvss.pki.message import Message, RsuMessage, Verifier
from tvss.pki.region import Position
from tvss.revocation.held import Revocations
from tvss.transmit.priority import MESSAGES, is_message
from tvss.transmit.transmitter import Transmitter
from tvss.wire.frames import open_frame


class Station(ABC):
    """Sorts frames to their handlers, polls the components in order, and gathers what is to go out."""

    components: list[Component]
    handlers: dict[int, Callable[[bytes, Moment], None]]  # by the frame's kind
    outbox: Outbox | RsuOutbox

    def __init__(self, anchor: Anchor, max_message_age: float, random_bytes: RandomBytes) -> None:
        self.anchor = anchor
        self.random_bytes = random_bytes
        self.outlet = Outlet()
        self.drops = self.outlet.drops
        self.revocations = Revocations()
        self.verifier = Verifier(anchor, self.revocations, max_message_age)
        self.inbox = Inbox(self.verifier, self.whereabouts, self.outlet, random_bytes)
        self.use_transmitter(Transmitter())
        self._now = Moment(0.0, 0.0)
        self._deferred = False

    def use_channel(self, mbit_per_second: float = 6.0, congestion: str = "off") -> Transmitter:
        """Says what the channel is like. With `congestion` at "etsi", it keeps to the EU's limits."""
        self.use_transmitter(self._new_transmitter(mbit_per_second, congestion))
        return self.transmitter

    def use_transmitter(self, transmitter: Transmitter) -> None:
        self.transmitter = self.message_transmitter = transmitter

    def use_message_channel(self, mbit_per_second: float = 6.0, congestion: str = "off") -> Transmitter:
        """Gives messages a second channel, with limits of its own. `is_message` tells its frames."""
        self.message_transmitter = self._new_transmitter(mbit_per_second, congestion)
        return self.message_transmitter

    def receive(self, wsm: bytes, now: float, up: float | None = None) -> None:
        self.receive_all((wsm,), Moment(now, now if up is None else up))

    def receive_all(self, frames: Iterable[bytes], now: Moment) -> None:
        self._now, handlers = now, self.handlers
        for wsm in frames:
            kind = 0
            try:
                kind, body = open_frame(wsm)
                if kind in handlers:
                    handlers[kind](body, now)
                else:
                    self.drops[Reason.OVERHEARD] += 1
            except Refused as refusal:
                self.drops[refusal.reason] += 1
            (self.message_transmitter if kind in MESSAGES else self.transmitter).load.hear(len(wsm), now.up)

    def frames_to_send(self, now: float, up: float | None = None) -> list[bytes]:
        up = now if up is None else up
        self._now = Moment(now, up)
        first, second = self.transmitter, self.message_transmitter
        first.begin_turn(up)
        second.begin_turn(up)
        frames = self._poll(self._now)
        if second is first:
            return first.schedule(frames, up)
        return [
            *first.schedule([wsm for wsm in frames if not is_message(wsm)], up),
            *second.schedule([wsm for wsm in frames if is_message(wsm)], up),
        ]

    def next_timer(self) -> float:
        """The uptime at which to call `frames_to_send`, if no frame comes first."""
        if self.outlet.frames:
            return self._now.up
        dues = [component.due for component in self.components]
        due = min(self.outlet.wake_at, self.transmitter.due, self.message_transmitter.due, *dues)
        return max(due, self._now.up)

    def take_events(self) -> list[Event]:
        events, self.outlet.events = self.outlet.events, []
        return events

    def verify(self, signed: bytes, now: float) -> Message | RsuMessage:
        return self.inbox.verify(signed, now)

    def learn_ca_key(self, raw: bytes) -> bool:
        learnt = self.anchor.learn(raw)
        if learnt:
            self.outlet.emit(IdentityChanged())
        return learnt

    def status(self, now: float) -> dict[str, Any]:
        return {
            "window": self.anchor.window(now),
            "window_seconds": self.anchor.window_seconds,
            "ca_generation": self.anchor.newest.generation,
            "drops": {reason.value: count for reason, count in sorted(self.drops.items())},
            "pcrl": {
                "entries": self.revocations.count_from(self.anchor.window(now)),
                "revoked_rsus": len(self.revocations.rsus),
            },
        }

    @abstractmethod
    def whereabouts(self) -> Position | None:
        """The position by which messages are judged."""

    def _plan(self, now: Moment) -> None:  # noqa: B027 (an RSU has nothing to plan)
        """What the machine decides for its components, when it has been woken."""

    def _poll(self, now: Moment) -> list[bytes]:
        outlet, up = self.outlet, now.up
        if woken := up >= outlet.wake_at:
            outlet.wake_at = inf
            self._plan(now)
        frames, outlet.frames = outlet.frames, []
        may_defer, self._deferred = not self._deferred, False
        for component in self.components:
            if woken or up >= component.due:
                if frames and may_defer and component.deferrable:
                    self._deferred = True
                else:
                    frames += component.poll(now)
        return frames

    def _new_transmitter(self, mbit_per_second: float, congestion: str) -> Transmitter:
        if congestion == "etsi":
            from tvss.transmit.limited import LimitedTransmitter  # only where it is the law

            return LimitedTransmitter(self.drops, mbit_per_second)
        return Transmitter(mbit_per_second)

    def _on_revoked_blanks(self, body: bytes, now: Moment) -> None:
        if not self.revocations.blanks.take(body, self.anchor, now.unix):
            raise Refused(Reason.REPEAT)
        self.outlet.wake()  # a vehicle's own PCs may be among them

    def _on_ca_key(self, body: bytes, now: Moment) -> None:
        if not self.learn_ca_key(body):
            raise Refused(Reason.OVERHEARD)

"""What the state machines and the daemons are made of.

A component looks after one subject. It says when it is next `due`, and is polled in every turn from then on.
It is handed what it uses, and never the machine or the daemon that it belongs to.
"""

from __future__ import annotations

from collections import Counter
from math import inf
from typing import Any, NamedTuple

from tvss.errors import Reason
from tvss.events import Event


class Moment(NamedTuple):
    """One instant on both of a box's clocks."""

    unix: float  # for windows and signatures. It can be set, and so can step either way
    up: float  # for timers and rates. Nothing can set it

    def up_at(self, unix: float) -> float:
        """The uptime at that Unix time, unless the clock steps first."""
        return self.up + (unix - self.unix)


class Component:
    """One subject of a machine or a daemon, with a timer of its own."""

    deferrable = False  # its work can wait, so it lets one turn's frames go first

    @property
    def due(self) -> float:
        """An uptime."""
        return inf

    def poll(self, now: Moment) -> list[bytes]:
        """Does what is due, and gives the frames to send."""
        return []

    def handle(self, event: Event) -> None:
        """A daemon's components are told each event of its machine."""

    def status(self, now: Moment) -> dict[str, Any]:
        return {}

    def finish(self) -> None:
        """The process is about to end."""


class Periodic(Component):
    """A component whose work is upkeep, at a steady pace."""

    interval = 1.0
    due = -inf

    def poll(self, now: Moment) -> list[bytes]:
        self.due = now.up + self.interval
        self.tend()
        return []

    def tend(self) -> None:
        raise NotImplementedError


class Outlet:
    """Where a machine's components leave their news between turns."""

    def __init__(self) -> None:
        self.drops: Counter[Reason] = Counter()
        self.events: list[Event] = []
        self.frames: list[bytes] = []
        self.wake_at = inf

    def emit(self, event: Event) -> None:
        self.events.append(event)

    def send(self, wsm: bytes) -> None:
        """It goes in the next turn, once."""
        if wsm not in self.frames:
            self.frames.append(wsm)

    def wake(self, at: float = -inf) -> None:
        """Something has changed, so the machine must plan again, and poll every component."""
        self.wake_at = min(self.wake_at, at)

"""The channel in ns-3, through bridge.cc. ns-3 keeps global state, so a process can open it only once."""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from ctypes import POINTER, byref, c_double, c_int, c_long
from typing import NamedTuple

from tvss.transmit.priority import Category
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.road import build, model

RSU, VEHICLE = range(2)  # the radios' numbers. Further vehicles follow, and then the neighbours


class _Model(ctypes.Structure):
    _fields_ = (
        *((name, c_double) for name in ("range", "dbm", "exponent", "nakagami", "deadline")),
        ("boxes", c_int),
        ("listener_spacing", c_int),
    )


class _Frame(ctypes.Structure):
    _fields_ = (("time", c_double), ("number", c_int), ("size", c_int), ("priority", c_int))


class _Heard(ctypes.Structure):
    _fields_ = (("radio", c_int), ("sender", c_int), ("number", c_int))


class _Sent(ctypes.Structure):
    _fields_ = (("start", c_double), ("seconds", c_double), ("radio", c_int), ("number", c_int))


class Transmission(NamedTuple):
    """One frame of a capture, whether or not anyone heard it."""

    start: float
    seconds: float
    radio: int
    wsm: bytes


class Deliveries(NamedTuple):
    """Each of the neighbours' messages counts once for every listening neighbour in range of its sender."""

    due: float = 0.0
    delivered: float = 0.0

    def plus(self, other: Deliveries, weight: float = 1.0) -> Deliveries:
        return Deliveries(self.due + weight * other.due, self.delivered + weight * other.delivered)


@functools.cache
def load() -> ctypes.CDLL:
    bridge = ctypes.CDLL(str(build.library()))
    bridge.road_busy_seconds.restype = c_double
    return bridge


class Air:
    """Keeps a virtual clock in step with ns-3's, and hands each box the frames that its radio hears."""

    def __init__(
        self,
        places: Sequence[tuple[float, float]],
        seed: int,
        dbm_at_range: float = model.DBM_AT_RANGE,
        boxes: int = 2,
    ) -> None:
        self.clock = Clock()
        self.listeners: dict[int, Callable[[bytes, int], None]] = {}  # each gets a WSM and its sender
        self._frames: list[bytes] = []
        self._bridge = load()
        channel = _Model(
            model.RANGE,
            dbm_at_range,
            model.EXPONENT,
            model.NAKAGAMI,
            model.MESSAGE_DEADLINE,
            boxes,
            math.ceil((len(places) - boxes + 2) / model.LISTENERS),
        )
        flat = (c_double * (2 * len(places)))(*(metres for place in places for metres in place))
        self._bridge.road_open(byref(channel), seed % 2**31, len(places), flat)

    def send(self, radio: int, wsm: bytes, priority: int = Category.BEST_EFFORT) -> None:
        self._bridge.road_send(radio, byref(self._enter(self.clock.now, wsm, priority)))

    def schedule(self, radio: int, frames: Iterable[tuple[float, bytes]]) -> None:
        """Has the bridge send each message at its time, as best effort."""
        entered = [self._enter(*frame, Category.BEST_EFFORT) for frame in frames]
        self._bridge.road_schedule(radio, len(entered), (_Frame * len(entered))(*entered))

    def switch(self, radio: int, on: bool) -> None:
        """A box that is off hears nothing."""
        self._bridge.road_switch(radio, on)

    def drive(self, radio: int, metres_per_second: float) -> None:
        self._bridge.road_drive(radio, c_double(metres_per_second))

    def run(self, until: float) -> None:
        clock, time, heard = self.clock, c_double(), _Heard()
        while True:
            time.value = min(until, clock.next_time())
            was_heard = self._bridge.road_run(byref(time), byref(heard))
            clock.now = max(clock.now, time.value)
            if was_heard:
                if heard.radio in self.listeners:
                    self.listeners[heard.radio](self._frames[heard.number], heard.sender)
            elif clock.next_time() <= until:
                clock.step()
            else:
                return

    def backlog(self, radio: int) -> int:
        """Frames that the kernel or the card still holds."""
        return int(self._bridge.road_backlog(radio))

    def dropped(self, radio: int) -> int:
        """Frames lost to CoDel or to a full socket."""
        return int(self._bridge.road_dropped(radio))

    def busy_seconds(self, radio: int) -> float:
        return float(self._bridge.road_busy_seconds(radio))

    def deliveries(self) -> Deliveries:
        due, delivered = c_long(), c_long()
        self._bridge.road_messages(byref(due), byref(delivered))
        return Deliveries(due.value, delivered.value)

    def capture(self) -> list[Transmission]:
        sent = POINTER(_Sent)()
        count = self._bridge.road_sent(byref(sent))
        return [Transmission(s.start, s.seconds, s.radio, self._frames[s.number]) for s in sent[:count]]

    def _enter(self, time: float, wsm: bytes, priority: int) -> _Frame:
        self._frames.append(wsm)
        return _Frame(time, len(self._frames) - 1, len(wsm), priority)

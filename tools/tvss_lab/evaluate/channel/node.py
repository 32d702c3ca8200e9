"""A box in virtual time: one of our state machines, a socket's buffer and a processor."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from tvss.helper import Helper, Sharing
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.counted import CountedProcessor
from tvss_lab.evaluate.channel.processor import Processor

INBOX_FRAMES = 1550  # ath9k's frames in the daemon's receive buffer; OpenWrt's own limit would hold 158
FRAMES_PER_TURN = 64


class Machine(Protocol):
    """What a node needs of an RSU or an OBU."""

    def receive(self, wsm: bytes, now: float) -> None: ...
    def frames_to_send(self, now: float) -> list[bytes]: ...
    def next_timer(self) -> float | None: ...
    def take_events(self) -> Sequence[object]: ...


class Node:
    """Takes turns as a daemon does: read the frames that wait, then send. A turn's output leaves at its end.

    The machine is told that the time is `epoch` plus the virtual clock's.
    """

    def __init__(
        self,
        clock: Clock,
        machine: Machine,
        processor: Processor | CountedProcessor,
        epoch: float,
        transmit: Callable[[bytes], None],
        on_event: Callable[[object], None] = lambda event: None,
    ) -> None:
        self.processor = processor
        self.overflowed = 0
        self._clock = clock
        self._machine = machine
        self._epoch = epoch
        self._on_event = on_event
        self._transmit = transmit
        self._inbox: deque[bytes] = deque()
        self._working = self._woken = False
        self._alarm = math.inf
        self._spare_cores: list[tuple[Sharing[Any], Processor | CountedProcessor]] = []
        self._set_alarm(self._clock.now)

    def hear(self, frame: bytes) -> None:
        if len(self._inbox) < INBOX_FRAMES:
            self._inbox.append(frame)
        else:
            self.overflowed += 1
        self.wake()

    def wake(self) -> None:
        """Gives the machine a turn as soon as its processor is free."""
        self._woken = True
        if not self._working:
            self._begin_turn()

    def offer_core(self, sharing: Sharing[Any], core: Processor | CountedProcessor) -> None:
        """It becomes a helper once the component wants one. The fork itself costs nothing here."""
        self._spare_cores.append((sharing, core))

    def add_helper(self, sharing: Sharing[Any], core: Processor | CountedProcessor) -> None:
        def work(job: bytes) -> None:
            result = core.run(None, sharing.work, job)
            self._clock.at(core.free_at, deliver, result)

        def deliver(result: bytes) -> None:
            helper.results.append(result)
            self.wake()

        helper: Helper[Any] = Helper(lambda job: self._clock.at(self._clock.now, work, job))
        sharing.helpers.append(helper)

    def _begin_turn(self) -> None:
        self._working, self._woken = True, False
        heard = [self._inbox.popleft() for _ in range(min(len(self._inbox), FRAMES_PER_TURN))]
        output = self.processor.run(None, self._turn, heard, self._epoch + self._clock.now)
        self._clock.at(self.processor.free_at, self._end_turn, *output)

    def _turn(self, heard: list[bytes], now: float) -> tuple[list[bytes], Sequence[object], float | None]:
        for frame in heard:
            self._machine.receive(frame, now)
        return self._machine.frames_to_send(now), self._machine.take_events(), self._machine.next_timer()

    def _end_turn(self, frames: list[bytes], events: Sequence[object], timer: float | None) -> None:
        self._working = False
        if self._spare_cores and self._spare_cores[-1][0].wants_help:
            self.add_helper(*self._spare_cores.pop())
        for event in events:
            self._on_event(event)
        for frame in frames:
            self._transmit(frame)
        if self._inbox or self._woken:
            self._begin_turn()
        elif timer is not None:
            self._set_alarm(timer - self._epoch + 1e-6)  # more than the rounding of Unix time

    def _set_alarm(self, when: float) -> None:
        """An earlier alarm is left to stand: a needless turn does no harm, and sets the next."""
        if when < self._alarm:
            self._alarm = when
            self._clock.at(when, self._ring, when)

    def _ring(self, alarm: float) -> None:
        if alarm == self._alarm:
            self._alarm = math.inf
            self.wake()

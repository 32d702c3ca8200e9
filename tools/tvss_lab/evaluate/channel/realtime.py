"""Runs many trials at once, with the virtual clock held to the real one.

Only the kernel's TCP timers need this: every result is read from the virtual clock, so falling
behind adds nothing to it. But far enough behind, TCP would time out for no reason on the channel.
A trial that saw such a lag is run again with the same seed.
"""

from __future__ import annotations

import select
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from tvss_lab.evaluate.channel.tcp import Network

LAG_LIMIT = 0.05  # a quarter of TCP's least retransmission time-out
TICK = 0.01
LEAST_SLEEP = 1e-3  # waking for every slot would cost more than the emulation
LEAST_CAPACITY = 0.5
REDO_SHARE = 0.5  # of all trials, beyond a few, so that a busy machine still finishes


class Trial(Protocol):
    """An experiment that is under way."""

    @property
    def finished(self) -> bool: ...

    def close(self) -> Any:
        """Frees the trial's sockets and gives its result."""


@dataclass
class Entry:
    """A trial that waits for its turn."""

    number: int
    load: float  # roughly, the share of the emulator that it needs
    begin: Callable[[], Trial]
    runs: int = 0
    lag: float = 0.0


class Pacer:
    """Runs trials side by side, with the virtual clock held to the real one."""

    def __init__(self, network: Network, most_runs: int, report: Callable[[Entry, Any], None]) -> None:
        self._network = network
        self._clock = network.clock
        self._most_runs = most_runs
        self._report = report
        self._waiting: deque[Entry] = deque()
        self._running: list[tuple[Entry, Trial]] = []
        self._capacity = 1.0
        self._lag = 0.0
        self._redos_left = 0.0

    def run(self, entries: Iterable[Entry]) -> None:
        clock = self._clock
        self._waiting.extend(entries)
        self._redos_left = self._most_runs + REDO_SHARE * len(self._waiting)
        origin = time.monotonic() - clock.now
        clock.at(clock.now, self._tick)
        while self._waiting or self._running:
            due = clock.next_time()
            behind = time.monotonic() - origin - due
            if behind >= 0:
                self._lag = max(self._lag, behind)
                clock.step()
            elif select.select([self._network.tun], [], [], max(-behind, LEAST_SLEEP))[0]:
                clock.at(time.monotonic() - origin, self._network.collect)  # one of TCP's timers fired
                time.sleep(LEAST_SLEEP)

    def _tick(self) -> None:
        lag, self._lag = self._lag, 0.0
        change = -0.02 if lag > LAG_LIMIT / 2 else 0.002
        self._capacity = min(1.0, max(LEAST_CAPACITY, self._capacity + change))
        running, self._running = self._running, []
        for entry, trial in running:
            entry.lag = max(entry.lag, lag)
            if entry.lag > LAG_LIMIT and entry.runs < self._most_runs and self._redos_left >= 1:
                self._redos_left -= 1
                trial.close()
                self._waiting.append(entry)
            elif trial.finished:
                self._report(entry, trial.close())
            else:
                self._running.append((entry, trial))
        if lag < LAG_LIMIT / 2:
            self._admit()
        if self._waiting or self._running:
            self._clock.at(self._clock.now + TICK, self._tick)

    def _admit(self) -> None:
        if self._waiting and sum(entry.load for entry, _ in self._running) < self._capacity:
            entry = self._waiting.popleft()
            entry.runs += 1
            entry.lag = 0.0
            self._running.append((entry, entry.begin()))

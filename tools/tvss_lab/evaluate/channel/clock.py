"""Virtual time, and coroutines that wait in it."""

from __future__ import annotations

import heapq
import itertools
import math
import types
from collections.abc import Callable, Coroutine, Generator
from typing import Any

Resume = Callable[[], None]


class Clock:
    """A queue of calls. Those due at one instant run in the order in which they were made."""

    def __init__(self) -> None:
        self.now = 0.0
        self._calls: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def at(self, when: float, call: Callable[..., object], *args: Any) -> None:
        heapq.heappush(self._calls, (max(when, self.now), next(self._order), call, args))

    def next_time(self) -> float:
        return self._calls[0][0] if self._calls else math.inf

    def step(self) -> None:
        self.now, _, call, args = heapq.heappop(self._calls)
        call(*args)

    def run(self, until: float, stop: Callable[[], object] = lambda: False) -> None:
        while self._calls and self._calls[0][0] <= until and not stop():
            self.step()

    async def sleep_until(self, when: float) -> None:
        await suspend(lambda resume: self.at(when, resume))


@types.coroutine
def suspend(arrange: Callable[[Resume], None]) -> Generator[Any, None, None]:
    """Waits until the function handed to `arrange` is first called. Later calls do nothing."""
    yield arrange


class Tasks:
    """The coroutines of one experiment, which end together."""

    def __init__(self) -> None:
        self._waits: dict[Coroutine[Any, None, None], object] = {}

    def start(self, task: Coroutine[Any, None, None]) -> None:
        self._waits[task] = None
        self._advance(task, None)

    def close(self) -> None:
        while self._waits:
            self._waits.popitem()[0].close()

    def _advance(self, task: Coroutine[Any, None, None], wait: object) -> None:
        if self._waits.get(task, self) is not wait:
            return
        try:
            arrange = task.send(None)
        except StopIteration:
            del self._waits[task]
            return
        self._waits[task] = following = object()
        arrange(lambda: self._advance(task, following))

"""Shares a batch of jobs between cores. libsodium runs without Python's lock, so threads are enough."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

SMALLEST_SHARED_BATCH = 4  # waking a thread costs more than it saves on fewer


class Cores:
    def __init__(self, count: int) -> None:
        self._helpers = count - 1
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._finished: SimpleQueue[BaseException | None] = SimpleQueue()
        for _ in range(self._helpers):
            threading.Thread(target=self._help, daemon=True).start()

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        if len(items) < SMALLEST_SHARED_BATCH or not self._helpers:
            return [function(item) for item in items]
        results: dict[int, R] = {}
        indexes: Iterator[int] = iter(range(len(items)))

        def work() -> None:
            for index in indexes:
                results[index] = function(items[index])

        for _ in range(self._helpers):
            self._jobs.put(work)
        work()
        for _ in range(self._helpers):
            if (error := self._finished.get()) is not None:
                raise error
        return [results[index] for index in range(len(items))]

    def _help(self) -> None:
        while True:
            job = self._jobs.get()
            try:
                job()
                self._finished.put(None)
            except BaseException as error:
                self._finished.put(error)

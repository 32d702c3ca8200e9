"""Sharing a component's work with processes on other cores.

A helper holds no state that matters: it turns a job's bytes into a result's bytes. So whatever it has not
brought back when it ends, the component does itself.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from tvss.component import Component

JOBS_PER_HELPER = 3  # so that it has work for as long as the machine's own turn lasts

T = TypeVar("T")


class Helper(Generic[T]):
    """The machine's end of one helper. Results come in the order of their jobs."""

    def __init__(self, submit: Callable[[bytes], None]) -> None:
        self.out: deque[T] = deque()  # what the component keeps of each job that is not yet taken back
        self.results: deque[bytes] = deque()
        self._submit = submit

    @property
    def has_room(self) -> bool:
        return len(self.out) < JOBS_PER_HELPER

    def give(self, kept: T, job: bytes) -> None:
        self.out.append(kept)
        self._submit(job)

    def take(self) -> list[tuple[T, bytes]]:
        return [(self.out.popleft(), self.results.popleft()) for _ in range(len(self.results))]


class Sharing(Component, Generic[T]):
    """A component that can use helpers. Whoever runs the machine brings them while it `wants_help`."""

    helpers: list[Helper[T]]

    @property
    def wants_help(self) -> bool:
        raise NotImplementedError

    def work(self, job: bytes) -> bytes:
        """What a helper does. It runs in a copy of the process, and must change nothing."""
        raise NotImplementedError

    def lose_helper(self, helper: Helper[T]) -> None:
        raise NotImplementedError

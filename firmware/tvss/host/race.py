"""Several tries at one blocking job, side by side. A path that is dead gives no error, only silence."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

T = TypeVar("T")


class Race(Generic[T]):
    """The first try to succeed wins. The others run on to their own timeouts, and `discard` gets theirs."""

    def __init__(self, discard: Callable[[T], object]) -> None:
        self._discard = discard
        self._changed = threading.Condition()
        self._running = 0
        self._results: list[T] = []
        self._errors: list[Exception] = []
        self._over = False

    @property
    def won(self) -> bool:
        return bool(self._results)

    def start(self, attempt: Callable[[], T]) -> None:
        with self._changed:
            self._running += 1
        threading.Thread(target=self._run, args=(attempt,), daemon=True).start()

    def wait(self, seconds: float | None) -> bool:
        """Whether a try has won, or all have failed."""
        with self._changed:
            return self._changed.wait_for(lambda: self.won or not self._running, seconds)

    def finish(self) -> T:
        """The winner's result. With none, it raises the first error."""
        with self._changed:
            self._over = True
            if self._results:
                return self._results[0]
            raise self._errors[0] if self._errors else TimeoutError("timed out")

    def _run(self, attempt: Callable[[], T]) -> None:
        try:
            result = attempt()
            with self._changed:
                if not (self._over or self._results):
                    self._results.append(result)
                    return
            self._discard(result)
        except Exception as error:
            self._errors.append(error)
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()


def first_of(
    attempts: Iterable[Callable[[], T]], head_start: float, discard: Callable[[T], object] = lambda _: None
) -> T:
    """Starts each try once those before it have failed, or the last has had its head start."""
    race = Race(discard)
    for attempt in attempts:
        race.start(attempt)
        race.wait(head_start)
        if race.won:
            break
    race.wait(None)
    return race.finish()

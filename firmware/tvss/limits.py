"""The two tools that keep what a stranger can fill, or make us do, within bounds."""

from __future__ import annotations

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class BoundedTable(OrderedDict[K, V]):
    """A table that forgets its oldest entry to make room for a new one."""

    def __init__(self, limit: int) -> None:
        super().__init__()
        self.limit = limit

    def put(self, key: K, value: V) -> None:
        self[key] = value
        if len(self) > self.limit:
            self.popitem(last=False)


class RateLimit:
    """A token bucket that may go into debt by one item, so an item's size need not be known first."""

    def __init__(self, rate: float, burst: float) -> None:
        self.rate = rate
        self._burst = burst
        self._level = burst
        self._filled_at = 0.0

    def ready(self, now: float) -> bool:
        elapsed = max(0.0, now - self._filled_at)  # the servers go by a clock that can be put back
        self._level = min(self._burst, self._level + elapsed * self.rate)
        self._filled_at = now
        return self._level > 0

    def spend(self, amount: float) -> None:
        self._level -= amount

    def allow(self, now: float) -> bool:
        if not self.ready(now):
            return False
        self.spend(1)
        return True

    def ready_at(self) -> float:
        # The extra 10 us is more than the rounding of a float as large as Unix time.
        return self._filled_at + max(0.0, -self._level / self.rate + 1e-5)

"""The beacon's load hint.

Vehicles that wait about the hint between tries arrive at (backlog / hint) a second. Making the hint
proportional to that rate settles it where the channel is full but not swamped. Only authentic requests
count, so a stranger's flood cannot talk honest vehicles into waiting.
"""

from __future__ import annotations

from math import exp

from tvss.rsu.tuning import BUSY_RATE, LOAD_MEMORY, MAX_SPREAD, SPREAD_PER_QUEUED, SPREAD_PER_RATE


class Load:
    def __init__(self) -> None:
        self._rate = 0.0
        self._at = 0.0

    def note(self, served: int, now: float) -> None:
        self._rate = self._rate * exp(-abs(now - self._at) / LOAD_MEMORY) + served / LOAD_MEMORY
        self._at = now

    @property
    def busy(self) -> bool:
        return self._rate >= BUSY_RATE

    def spread(self, queued: int) -> float:
        return (
            min(MAX_SPREAD, self._rate * SPREAD_PER_RATE + queued * SPREAD_PER_QUEUED) if self.busy else 0.0
        )

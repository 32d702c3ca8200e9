"""The limits of ETSI EN 302 571, clause 4.2.10.2, on what one station sends on one channel."""

from __future__ import annotations

from collections import deque
from math import inf

# Seconds
MAX_ON_TIME = 0.004
MIN_OFF_TIME = 0.025
MAX_OFF_TIME = 1.0
PERIOD = 1.0
BUDGET = 0.03 * PERIOD

CONGESTED = 0.62  # the channel load from which the off time grows


def off_time(on_time: float, load: float) -> float:
    """The least silence after a frame."""
    congested = on_time * (4000 * (load - CONGESTED) / load - 1) if load >= CONGESTED else 0.0
    return max(MIN_OFF_TIME, min(MAX_OFF_TIME, congested))


class DutyCycle:
    """A station's frames of the last second, each counted until a second after it was known to have ended."""

    def __init__(self) -> None:
        self._sent: deque[tuple[float, float]] = deque()  # when it had ended, and its on time

    def note(self, ended: float, on_time: float) -> None:
        self._sent.append((ended, on_time))
        while self._sent[0][0] < ended - PERIOD:
            self._sent.popleft()

    def silent_until(self, load: float) -> float:
        ended, on_time = self._sent[-1] if self._sent else (-inf, 0.0)
        return ended + off_time(on_time, load)

    def affordable_at(self, on_time: float) -> float:
        """From when the budget has this much left."""
        excess, at = sum(used for _, used in self._sent) + on_time - BUDGET, -inf
        for ended, used in self._sent:
            if excess <= 0:
                break
            excess, at = excess - used, ended + PERIOD
        return at

"""The time that a vehicle may erase by, since its clock alone may be wrong.

Time is proven when a beacon agrees with the clock, and from there on by passing in small steps. So a clock
that jumps ahead proves nothing, and nor does a beacon from the future.
"""

from __future__ import annotations

from math import inf

from tvss.obu.tuning import TICK


class ProvenTime:
    def __init__(self, known_to_have_passed: float) -> None:
        self._time = known_to_have_passed
        self._clock = -inf

    def confirm(self, now: float) -> None:
        self._time = self._clock = now

    def at(self, now: float) -> float:
        if 0 < now - self._clock <= 2 * TICK:
            self._time += now - self._clock
        self._clock, self._time = now, min(self._time, now)
        return self._time

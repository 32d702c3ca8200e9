"""The time that a vehicle may erase by, since its clock alone may be wrong.

Time is proven when a signed beacon agrees with the clock, and from there on by the box's uptime, which
nothing can set. So no step of the clock proves anything, however small. Nor does a beacon from the future.
"""

from __future__ import annotations


class ProvenTime:
    """A time that has certainly come."""

    def __init__(self, known_to_have_passed: float) -> None:
        self._time = known_to_have_passed
        self._uptime: float | None = None
        self._confirmed = False

    def confirm(self, now: float) -> None:
        self._time, self._confirmed = now, True

    def set_uptime(self, seconds: float) -> None:
        # A beacon that came since the last reading has accounted for some of that time already.
        if self._uptime is not None and not self._confirmed:
            self._time += seconds - self._uptime
        self._uptime, self._confirmed = seconds, False

    def at(self, now: float) -> float:
        self._time = min(self._time, now)
        return self._time

"""A stream's beat: the moments at which its program is asked for a message."""

from __future__ import annotations

ANSWER_TIME = 0.025  # seconds after a beat in which its answer leaves at once


def next_tick(first: float, interval: float, now: float) -> float:
    """The earliest of `first`, `first + interval` and so on that is after `now`, however the floats round."""
    count = max(0.0, (now - first) // interval)
    while (tick := first + count * interval) <= now:
        count += 1
    return tick

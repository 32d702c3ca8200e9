"""The one clock that nothing can set, and times and counts as people read them."""

from __future__ import annotations

import time

from tvss.component import Moment


def uptime() -> float:
    """Steady, and unlike `time.monotonic` it runs on through a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def moment() -> Moment:
    return Moment(time.time(), uptime())


def utc(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def so_many(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"

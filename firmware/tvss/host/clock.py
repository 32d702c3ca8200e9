"""The one clock that nothing can set."""

from __future__ import annotations

import time


def uptime() -> float:
    """Steady, and unlike `time.monotonic` it runs on through a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)

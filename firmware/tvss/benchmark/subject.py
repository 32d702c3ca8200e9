"""The figures that the kernel keeps of a process."""

from __future__ import annotations

import time


def cpu_seconds(pid: int) -> float:
    """Of all its threads, in the kernel and out of it."""
    return time.clock_gettime(~pid << 3 | 2)  # how Linux names another process's CPU clock


def memory_mib(pid: int, field: str) -> float:
    """VmRSS is what is resident now, and VmHWM the most that ever was."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024

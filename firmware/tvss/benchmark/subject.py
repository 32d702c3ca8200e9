"""The figures that the kernel keeps of a process and its helpers."""

from __future__ import annotations

import os
import time
from contextlib import suppress


def children(pid: int) -> list[int]:
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError), open(f"/proc/{name}/stat") as stat:
            if int(stat.read().rpartition(")")[2].split()[1]) == pid:
                found.append(int(name))
    return found


def cpu_seconds(pid: int) -> float:
    """Of all its threads and helpers, in the kernel and out of it."""
    # This is how Linux names another process's CPU clock.
    return sum(time.clock_gettime(~each << 3 | 2) for each in (*children(pid), pid))


def memory_mib(pid: int, field: str) -> float:
    """VmRSS is what is resident now, and VmHWM its peak. Pages shared with a helper count once."""
    own = sum(_mib(child, "smaps", "Private_") for child in children(pid))
    return _mib(pid, "status", field) + own


def _mib(pid: int, file: str, field: str) -> float:
    path = f"/proc/{pid}/{file}"
    if not os.path.exists(path):  # a small kernel keeps no smaps, and then shared pages count twice
        return _mib(pid, "status", "RssAnon")
    with open(path) as lines:
        return sum(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024

"""Measuring memory and disk, and telling a rise from the day-to-day noise."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from math import sqrt
from pathlib import Path
from statistics import fmean
from types import FunctionType, ModuleType
from typing import NamedTuple

from tvss.limits import BoundedTable
from tvss_lab.soak.month import Month

SAMPLED_VEHICLES = 100
TOLERANCE = 0.01  # of the level, over the second half of the run
STANDARD_ERRORS = 3
# The boxes' tables that have a limit and are within it. Some take years to fill, so they are shown apart.
CACHES = "bounded_caches"

# What a rise must exceed, in bytes, whatever the level: allocators and databases move in steps.
_STEP = {"process_memory": 4 << 20, "ca_disk": 16 << 10, "backend_disk": 32 << 10}
_SMALLEST_STEP = 4 << 10
_CODE = (type, ModuleType, FunctionType)
# A revocation leaves audit entries and a receipt for good, and a new enrolment its row.
_KEPT_PER_REVOCATION = {"ca_disk": 1024, "backend_disk": 512}


class Trend(NamedTuple):
    """Over the second half of the run, in bytes."""

    level: int
    rise: int
    allowed: int

    @property
    def growing(self) -> bool:
        return self.rise > self.allowed


def measure(month: Month) -> dict[str, int]:
    gc.collect()
    world, sample = month.world, month.steady[:SAMPLED_VEHICLES]
    resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    obus, obu_tables = (size * len(month.vehicles) // len(sample) for size in _held_by(sample))
    rsus, rsu_tables = _held_by(month.rsus, but=[world])
    return {
        "process_memory": resident,
        "obu_memory": obus,
        "rsu_memory": rsus,
        CACHES: obu_tables + rsu_tables,
        "obu_disk": _files_under(world.path / "vehicles"),
        "rsu_disk": _files_under(world.path / "rsus"),
        "ca_disk": world.ca.core.database.size(),
        "backend_disk": world.backend.core.database.size(),
    }


def trends(by_day: Sequence[Mapping[str, int]]) -> dict[str, Trend]:
    """The process may grow by as much as its caches do."""
    found = {name: trend(name, [sizes[name] for sizes in by_day]) for name in by_day[0]}
    filling, process = max(0, found[CACHES].rise), found["process_memory"]
    found[CACHES] = found[CACHES]._replace(allowed=filling)
    found["process_memory"] = process._replace(allowed=process.allowed + filling)
    return found


def trend(name: str, by_day: Sequence[int]) -> Trend:
    """A least-squares line. It allows for one revocation a day."""
    values = by_day[len(by_day) // 2 :]
    span, level = len(values) - 1, fmean(values)
    days = [day - span / 2 for day in range(len(values))]
    spread = sum(day * day for day in days)
    slope = sum(day * value for day, value in zip(days, values)) / spread
    scatter = sum((value - level - slope * day) ** 2 for day, value in zip(days, values)) / (span - 1)
    noise = STANDARD_ERRORS * sqrt(scatter / spread) * span
    slack = max(TOLERANCE * level, _STEP.get(name, _SMALLEST_STEP))
    return Trend(
        round(level), round(slope * span), round(noise + slack + _KEPT_PER_REVOCATION.get(name, 0) * span)
    )


def _held_by(roots: Iterable[object], but: Iterable[object] = ()) -> tuple[int, int]:
    """The bytes that they keep alive: outside their bounded caches, and in them."""
    seen, caches = set(map(id, but)), []

    def is_cache(item: object) -> bool:
        if isinstance(item, BoundedTable) and len(item) <= item.limit:
            caches.append(item)
            return True
        return False

    def walk(found: list[object]) -> int:
        total = 0
        while found:
            new = {id(item): item for item in found if id(item) not in seen}
            seen.update(new)
            counted = [item for item in new.values() if not isinstance(item, _CODE) and not is_cache(item)]
            total += sum(map(sys.getsizeof, counted))
            found = gc.get_referents(*counted)
        return total

    outside = walk(list(roots))
    return outside, sum(map(sys.getsizeof, caches)) + walk(gc.get_referents(*caches))


def _files_under(folder: Path) -> int:
    """Each file counts for a little more than its length, so that empty ones show too."""
    return sum(
        os.path.getsize(os.path.join(parent, name)) + 256
        for parent, _, names in os.walk(folder)
        for name in names
    )

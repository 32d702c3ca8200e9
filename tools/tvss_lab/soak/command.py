"""`tvss-lab soak`."""

from __future__ import annotations

import argparse
import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from tvss.errors import TvssError
from tvss_lab.harness.world import World
from tvss_lab.soak import growth
from tvss_lab.soak.month import RSUS, Month, server_options
from tvss_server.service import whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, low, high, default in (
        ("--vehicles", 2, 5000, 1000),
        ("--days", 12, 365, 30),
        ("--seed", 0, 2**32, 1),
    ):
        parser.add_argument(
            flag, type=whole_number(low, high), default=default, metavar="N", help="default: %(default)s"
        )
    parser.add_argument("--json", action="store_true", help="print one JSON object, with sizes in bytes")


def run(args: argparse.Namespace) -> int:
    result = soak(args.vehicles, args.days, args.seed)
    print(json.dumps(result, indent=2) if args.json else "\n".join(_lines(result)))
    if result["growing"]:
        raise TvssError(f"still growing: {', '.join(result['growing'])}")
    return 0


def soak(vehicles: int, days: int, seed: int) -> dict[str, Any]:
    began, began_cpu = time.monotonic(), time.process_time()
    by_day = []
    with (
        tempfile.TemporaryDirectory(prefix="tvss-soak-", dir=_scratch(vehicles)) as directory,
        tqdm(
            total=days * 24, desc="Driving", unit=" hours", disable=None, leave=False, smoothing=0
        ) as progress,
        World(Path(directory)).set_up(*server_options(days)) as world,
    ):
        month = Month(world, vehicles, seed)
        for day in range(days):
            month.live_day(day, progress.update)
            by_day.append(growth.measure(month))
    trends = growth.trends(by_day)
    return {
        "vehicles": vehicles,
        "rsus": RSUS,
        "seed": seed,
        "seconds": round(time.monotonic() - began, 1),
        "cpu_seconds": round(time.process_time() - began_cpu, 1),
        "totals": dict(month.totals),
        "days": by_day,
        "trends": {name: trend._asdict() for name, trend in trends.items()},
        "growing": [name for name, trend in trends.items() if trend.growing],
    }


def _scratch(vehicles: int) -> str | None:
    """In memory if there is room, since a month is several hundred writes for each vehicle."""
    with suppress(OSError):
        if shutil.disk_usage("/dev/shm").free > (256 << 20) + vehicles * (256 << 10):
            return "/dev/shm"
    return None


def _lines(result: dict[str, Any]) -> Iterator[str]:
    trends, totals = result["trends"], result["totals"]

    def row(label: object, sizes: list[int]) -> str:
        return f"{label!s:<8}" + "".join(f"{size // 1024:>15,}" for size in sizes)

    yield f"{'KiB':<8}" + "".join(f"{name:>15}" for name in trends)
    for day, sizes in enumerate(result["days"], 1):
        yield row(f"day {day}", list(sizes.values()))
    yield "Over the second half:"
    for field in ("rise", "allowed"):
        yield row(field, [trend[field] for trend in trends.values()])
    yield (
        f"{result['vehicles']:,} vehicles passed {result['rsus']} RSUs {totals['passes']:,} times, for"
        f" {totals['pcs']:,} PCs and {totals['tokens']:,} tokens; {totals['revocations']} were revoked."
    )
    verdict = "" if result["growing"] else " Nothing grows but caches within their limits."
    yield f"Simulated in {result['seconds']:.0f} s ({result['cpu_seconds']:.0f} s of CPU).{verdict}"

"""`tvss-lab region`."""

from __future__ import annotations

import argparse
import json
import tempfile
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from tvss_lab.evaluate.arguments import add_numbers
from tvss_lab.region import traffic
from tvss_lab.region.study import Study
from tvss_lab.road.air import load
from tvss_lab.road.command import MOST_NEIGHBOURS
from tvss_lab.road.passes import drive
from tvss_lab.road.stations import Case

NEIGHBOURS = 35  # in the RSU's range, on one of the grid's roads
LIMITS = {"off": "no duty cycle", "etsi": "EU limits"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--roads",
        choices=tuple(traffic.REVOKED),
        default="grid",
        help="a grid of full six-lane highways (the default), or one highway with the paper's mass list",
    )
    add_numbers(
        parser,
        ("--revoked", 1, 10_000, None, "vehicles between two RSUs (default: 5%% of the traffic)"),
        ("--radius", 2, 20, traffic.RADIUS, "RSUs from the middle to the edge"),
        ("--trips", 1, None, 100, "each passes three RSUs"),
        ("--neighbours", 0, MOST_NEIGHBOURS, NEIGHBOURS, "that sign at 10 Hz"),
        ("--seed", 0, None, 1, "of traffic and passes"),
        ("--jobs", 1, None, None, "passes at once (default: all cores)"),
    )
    parser.add_argument("--json", action="store_true", help="print every figure")


def run(args: argparse.Namespace) -> int:
    load()  # so that a missing ns-3 is named before the slow part
    revoked = args.revoked or traffic.REVOKED[args.roads]
    with tempfile.TemporaryDirectory() as folder:
        study = Study(Path(folder), args.roads, revoked, args.radius, args.trips, args.seed)
    largest = max(study.lists.values(), key=lambda parts: sum(part.count for part in parts))
    figures: dict[str, Any] = {
        "source": "emulated",
        **{name: getattr(args, name) for name in ("roads", "trips", "neighbours", "seed")},
        "revoked_between_rsus": revoked,
        "revoked_vehicles": study.revoked_vehicles,
        "largest_list": {
            "entries": sum(part.count for part in largest),
            "bytes": sum(len(part.raw) for part in largest),
            "part_entries": [part.count for part in largest],
        },
        "every_part": study.refusals(lambda parts, passes: [range(len(parts))] * passes),
        **{limits: study.refusals(partial(_deliver, args, limits)) for limits in LIMITS},
    }
    print(json.dumps(figures, indent=1) if args.json else _text(figures))
    return 0


def _deliver(
    args: argparse.Namespace, limits: str, parts: tuple[int, ...], passes: int
) -> list[Collection[int]]:
    case = Case(args.neighbours, congestion=limits, part_entries=parts)
    return [outcome.passages[0].parts.keys() for outcome in drive(case, passes, args.seed, args.jobs)]


def _text(figures: dict[str, Any]) -> str:
    largest = figures["largest_list"]
    lines = [
        f"{figures['revoked_vehicles']:,} revoked vehicles on a {figures['roads']}, RSUs 20 miles apart.",
        f"The largest list has {largest['entries']:,} entries in {len(largest['part_entries'])} parts,"
        f" {largest['bytes']:,} bytes.",
        f"Of {figures['off']['met']:,} revoked vehicles met on {figures['trips']} trips (emulated):",
    ]
    for name, title in {"every_part": "if every part arrived", **LIMITS}.items():
        refused, whole = figures[name]["refused_share"], figures[name]["whole_list_share"]
        lines.append(f"  {title:<22}{refused:7.2%} refused; {whole:.0%} of passes get every part")
    return "\n".join(lines)

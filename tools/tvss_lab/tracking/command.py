"""`tvss-lab tracking`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from tvss import __version__
from tvss.obu.machine import ObuOptions
from tvss_lab.evaluate import stored
from tvss_lab.evaluate.arguments import add_numbers
from tvss_lab.evaluate.figures import EMULATED, Row
from tvss_lab.evaluate.words import ADVERSARIES, number
from tvss_lab.tracking.roads import ROADS
from tvss_lab.tracking.roadside import MODES
from tvss_lab.tracking.study import study

VEHICLES = 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--road", choices=ROADS, action="append", help="only this one; may be repeated")
    parser.add_argument(
        "--records", choices=MODES, default=MODES[-1], help=f"the RSUs' `records` (default {MODES[-1]})"
    )
    add_numbers(
        parser,
        ("--vehicles", 1, None, VEHICLES, "trips on each road"),
        ("--look-ahead", 0, 8, ObuOptions().look_ahead, "the vehicles' `look_ahead`"),
        ("--seed", 0, None, 1, "of trips, losses and keys"),
        ("--jobs", 1, None, None, "processes (default: all cores)"),
    )
    parser.add_argument("--json", action="store_true", help="print every figure")
    parser.add_argument("--report", type=Path, metavar="DIR", help="also write tracking.json there")


def run(args: argparse.Namespace) -> int:
    if args.report:
        stored.check_writable(args.report, "--report")
    rows = study(args.road or list(ROADS), args.vehicles, args.look_ahead, args.seed, args.jobs, args.records)
    plan = {
        "vehicles": args.vehicles,
        "look_ahead": args.look_ahead,
        "seed": args.seed,
        "records": args.records,
    }
    results = {"tvss": __version__, "source": EMULATED, **plan, "roads": rows}
    if args.report:
        stored.save(args.report / stored.TRACKING, results)
    if args.json:
        print(json.dumps(results, indent=1))
    else:
        print(f"Emulated, {args.vehicles} trips on each road, records {args.records}. Changes linked:")
        print("\n".join(line for row in rows for line in _lines(row)))
    return 0


def _lines(row: Row) -> Iterator[str]:
    def linked(found: Row) -> str:
        if not found["guesses"]:
            return "none to guess"
        return f"{number(found['value'], 'share'):>6}, {found['times_chance']:4.1f} times chance"

    yield f"{row['road']}:"
    for key, name in ADVERSARIES.items():
        found = row[key]
        line = f"  {name:44}{linked(found)}; longest {number(found['longest_minutes'], 'minutes')}"
        if "coverage" in found:
            line += (
                f"; {found['batches_chained']} batches chained, {number(found['coverage'], 'share')} covered"
            )
        yield line
    yield f"  {'CA names a PC after a top-up':44}{linked(row['ca']['named'])}"
    yield f"  {'top-ups chained by their sizes':44}{linked(row['top_ups_chained'])}"
    for field, found in row["listener_if_hidden"].items():
        yield f"  {'listener, if PCs hid ' + field:44}{linked(found)}"

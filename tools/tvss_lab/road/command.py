"""`tvss-lab road`."""

from __future__ import annotations

import argparse
import json
import sys

from tqdm import tqdm

from tvss_lab.evaluate.arguments import whole_number
from tvss_lab.road import figures
from tvss_lab.road.fit import fit
from tvss_lab.road.passes import drive
from tvss_lab.road.stations import Case

MOST_NEIGHBOURS = 500  # a full interstate
MOST_ENTRIES = 50_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual = Case(neighbours=150)
    for flag, least, most, default, meaning in (
        ("--neighbours", 0, MOST_NEIGHBOURS, usual.neighbours, "vehicles in range that sign at 10 Hz"),
        ("--passes", 1, None, 100, "at 85 mph"),
        ("--entries", 0, MOST_ENTRIES, usual.entries, "on the RSU's revocation list"),
        ("--seed", 0, None, 1, "of contacts, places, fades and keys"),
    ):
        help = f"{meaning} (default {default})"
        parser.add_argument(flag, type=whole_number(least, most), default=default, metavar="N", help=help)
    parser.add_argument(
        "--congestion", choices=("off", "etsi"), default=usual.congestion, help="etsi obeys the EU's limits"
    )
    parser.add_argument(
        "--kernel",
        choices=("patched", "stock"),
        default=usual.kernel,
        help="a stock kernel sends every frame as best effort (default %(default)s)",
    )
    parser.add_argument(
        "--jobs", type=whole_number(1), metavar="N", help="passes at once (default: all cores)"
    )
    parser.add_argument(
        "--overload", action="store_true", help="every message reaches the vehicle, and takes no airtime"
    )
    parser.add_argument("--json", action="store_true", help="print every figure, and each pass")
    parser.add_argument("--fit", action="store_true", help="fit the range to the paper's contact times")


def run(args: argparse.Namespace) -> int:
    if args.fit:
        print(json.dumps(fit(args.passes, args.seed), indent=1))
        return 0
    case = Case(args.neighbours, args.entries, args.congestion, args.kernel, args.overload)
    tqdm.monitor_interval = 0  # no thread, since each pass is a fork
    outcomes = drive(case, args.passes, args.seed, args.jobs)
    progress = tqdm(outcomes, total=args.passes, unit="pass", leave=False, disable=not sys.stderr.isatty())
    found = figures.summarise(case, args.seed, list(progress))
    print(json.dumps(found, indent=1) if args.json else figures.text(found))
    return 0

"""`tvss-lab road`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from tqdm import tqdm

from tvss.errors import TvssError
from tvss_lab.evaluate import stored
from tvss_lab.evaluate.arguments import add_numbers, add_records, number_between
from tvss_lab.evaluate.figures import Row
from tvss_lab.evaluate.words import verdicts
from tvss_lab.road import figures, suite
from tvss_lab.road.fit import fit
from tvss_lab.road.passes import drive
from tvss_lab.road.stations import Case

MOST_NEIGHBOURS = 500  # a full interstate
MOST_ENTRIES = 50_000
MOST_TOGETHER = 64
ARRIVALS = 0.05, 20.0  # the least and the most; a full lane brings about 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual = Case(neighbours=150)
    add_numbers(
        parser,
        ("--neighbours", 0, MOST_NEIGHBOURS, usual.neighbours, "vehicles in range that sign at 10 Hz"),
        ("--passes", 1, None, 100, "at 85 mph"),
        ("--together", 1, MOST_TOGETHER, usual.together, "vehicles that pass side by side"),
        ("--entries", 0, MOST_ENTRIES, usual.entries, "on the RSU's revocation list"),
        ("--seed", 0, None, 1, "of contacts, places, fades and keys"),
        ("--jobs", 1, None, None, "passes at once (default: all cores)"),
    )
    parser.add_argument(
        "--arrivals",
        type=number_between(*ARRIVALS),
        default=usual.arrivals,
        metavar="PER_SECOND",
        help="new vehicles, or groups, keep coming at this rate (default: each has the RSU to itself)",
    )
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
        "--overload", action="store_true", help="every message reaches the vehicle, and takes no airtime"
    )
    add_records(parser)
    parser.add_argument("--json", action="store_true", help="print every figure, and each pass")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--fit", action="store_true", help="fit the range to the paper's contact times")
    mode.add_argument(
        "--report", type=Path, metavar="DIR", help="run all the report's cases, and write road.json there"
    )


def run(args: argparse.Namespace) -> int:
    if args.fit:
        print(json.dumps(fit(args.passes, args.seed), indent=1))
    elif args.report:
        stored.check_writable(args.report, "--report")
        rows = [_measure(case._replace(records=args.records), args) for case in suite.CASES]
        for row in rows:
            del row["each_pass"]
        results = {"cases": rows, "targets": suite.judge(rows)}
        stored.save(args.report / stored.ROAD, results)
        lines = [*map(figures.text, rows), "Targets:", *verdicts(results["targets"], args.passes)]
        print(json.dumps(results, indent=1) if args.json else "\n".join(lines))
    elif args.overload and not args.neighbours:
        raise TvssError("--overload needs --neighbours of 1 or more")
    elif args.overload and (args.together > 1 or args.arrivals):
        raise TvssError("--overload is for one vehicle; leave out --together and --arrivals")
    else:
        row = _measure(Case(**{name: getattr(args, name) for name in Case(0).settings}), args)
        print(json.dumps(row, indent=1) if args.json else figures.text(row))
    return 0


def _measure(case: Case, args: argparse.Namespace) -> Row:
    tqdm.monitor_interval = 0  # no thread, since each pass is a fork
    outcomes = drive(case, args.passes, args.seed, args.jobs)
    found = []
    with tqdm(desc=f"{case.neighbours} neighbours", total=args.passes, leave=False, disable=None) as progress:
        for outcome in outcomes:
            found.append(outcome)
            progress.update(len(outcome.passages) // case.together)
    return figures.summarise(case, args.seed, found)

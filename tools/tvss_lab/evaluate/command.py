"""`tvss-lab evaluate`."""

from __future__ import annotations

import argparse
import contextlib
import datetime
import json
import math
import os
import platform
import re
import ssl
import sys
import time
from pathlib import Path
from typing import Any

from tqdm import tqdm

from tvss import __version__
from tvss_lab.evaluate import plots, report, stored
from tvss_lab.evaluate.arguments import add_records, whole_number
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.channel.processor import board_slowdown
from tvss_lab.evaluate.fit import Fit
from tvss_lab.evaluate.measure import CROWD_SETUPS, FULL, QUICK, Plan, count_paths, measure, serve_crowd
from tvss_lab.evaluate.results import beacon_to_pc, summarise
from tvss_lab.evaluate.targets import judge
from tvss_lab.evaluate.worker import Workers

FIT_PASSES = 50
FIT_SEED = 0  # not the evaluation's, so that the fit it shows is on other passes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--quick", action="store_true", help="a few passes and a small crowd, to check that it runs"
    )
    mode.add_argument(
        "--fit", action="store_true", help="fit the channel to the baselines, and print the result"
    )
    mode.add_argument("--redraw", action="store_true", help="draw the report again from the results in --out")
    mode.add_argument(
        "--only",
        choices=("latency", "crowd"),
        help="print one figure of ours that repeats exactly: beacon to PC, or 500 vehicles' PCs",
    )
    add_records(parser)
    parser.add_argument("--json", action="store_true", help="print the results, not a summary")
    parser.add_argument(
        "--passes", type=whole_number(1), metavar="N", help=f"per speed (default {FULL.passes})"
    )
    parser.add_argument("--seed", type=int, metavar="N", help=f"of contacts and losses (default {FULL.seed})")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("build/evaluation"),
        metavar="DIR",
        help="where results.json, report.html and the plots go (default %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    if args.fit:
        with contextlib.closing(Workers()) as workers:
            seed = FIT_SEED if args.seed is None else args.seed
            fit = Fit(workers, args.passes or FIT_PASSES, seed, lambda line: print(line, file=sys.stderr))
            print(json.dumps(fit.run(), indent=1))
        return 0
    if args.only:
        plan = FULL._replace(seed=FULL.seed if args.seed is None else args.seed, records=args.records)
        print(
            json.dumps(beacon_to_pc(count_paths(plan)) if args.only == "latency" else _crowd(plan), indent=1)
        )
        return 0
    if args.redraw:
        results = stored.load(args.out / stored.PAPER)
    else:
        stored.check_writable(args.out, "--out")
        plan = QUICK if args.quick else FULL
        seed = plan.seed if args.seed is None else args.seed
        results = _evaluate(plan._replace(seed=seed, passes=args.passes or plan.passes, records=args.records))
        results = stored.save(args.out / stored.PAPER, results)
    whole = {**results, **stored.companions(args.out)}
    (args.out / "report.html").write_text(report.html(whole), encoding="utf-8")
    _draw_headline(whole, args.out / "passes.svg")
    if whole["road"]:
        (args.out / "road.svg").write_text(plots.svg(plots.busy_road, whole), encoding="utf-8")
    if whole["groups"]:
        (args.out / "groups.svg").write_text(plots.svg(plots.group_sizes, whole), encoding="utf-8")
    print(json.dumps(results, indent=1) if args.json else report.summary(results))
    print(f"The report is {args.out / 'report.html'}", file=sys.stderr)
    return 0


def _draw_headline(results: dict[str, Any], path: Path) -> None:
    """The plot stands alone in the manual, where no warning would go with it."""
    if lagged := results["emulator"]["kept_with_lag"]:
        path.unlink(missing_ok=True)
        print(f"The emulator lagged in {lagged} passes, so {path.name} is not drawn.", file=sys.stderr)
    else:
        path.write_text(plots.svg(plots.headline, results), encoding="utf-8")


def _evaluate(plan: Plan) -> dict[str, Any]:
    began, load = time.monotonic(), os.getloadavg()[0]
    if load > len(os.sched_getaffinity(0)):
        print(f"The load average is {load:.0f}: a run whose passes lag will be refused.", file=sys.stderr)
    layout = "{desc:10}{percentage:3.0f}% |{bar}| {elapsed}"
    pace = 0.1 if sys.stderr.isatty() else 30
    bar = tqdm(total=plan.steps, bar_format=layout, mininterval=pace, maxinterval=60)
    with contextlib.closing(Workers()) as workers, bar:

        def tick(stage: str, steps: int) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update(steps)

        found = measure(plan, workers, tick)
    figures = summarise(found)
    run = {
        **plan._asdict(),
        "tvss": __version__,
        "date": datetime.date.today().isoformat(),
        "seconds": round(time.monotonic() - began),
        "machine": f"{_processor()}, {len(os.sched_getaffinity(0))} cores",
        "software": f"Linux {platform.release()}, Python {platform.python_version()}, {ssl.OPENSSL_VERSION}",
        "load_before": round(load, 2),
        "board_slowdown": round(board_slowdown(2000), 1),
    }
    results = {"run": run, "parameters": FROZEN._asdict(), **figures}
    return {**results, "targets": judge(results)}


def _crowd(plan: Plan) -> dict[str, Any]:
    """The seconds by which each share of the vehicles held a PC."""
    served = sorted(haul.pc for haul in serve_crowd(plan, *CROWD_SETUPS[0], wanted=("pc",)) if haul.pc)
    counts = {f"{percent}%": math.ceil(plan.crowd * percent / 100) for percent in (10, 50, 90, 99, 100)}
    return {share: round(served[n - 1], 3) if n <= len(served) else None for share, n in counts.items()}


def _processor() -> str:
    name = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return name[1] if name else platform.machine()

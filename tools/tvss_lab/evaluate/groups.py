"""`tvss-lab groups`: vehicles side by side on our own channel, for each size of group."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from tvss import __version__
from tvss_lab.evaluate import paper, stored
from tvss_lab.evaluate.arguments import add_numbers, add_records, whole_number
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.figures import EMULATED, Row, at_least, figure, median
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.evaluate.our_trials import Lab
from tvss_lab.evaluate.trials import draw_passes
from tvss_lab.evaluate.words import GROUP_SHARES, number, verdicts

MPH = 85
SIZES = (*range(1, 17), 32)
_FIELDS = dict(zip(GROUP_SHARES, ("pc", "batch", "list")))
# By the largest group that they hold for.
_TARGETS = {16: (0.99, 0.97, 0.93), 32: (0.97, 0.9, 0.8)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sizes",
        nargs="*",
        type=whole_number(1, paper.CROWD),
        default=SIZES,
        metavar="SIZE",
        help="vehicles in a group (default: 1 to 16, and 32)",
    )
    add_numbers(
        parser,
        ("--passes", 1, None, 100, f"at {MPH} mph, for each size"),
        ("--seed", 0, None, 1, "of contacts, fades and keys"),
        ("--jobs", 1, None, None, "sizes at once (default: all cores)"),
    )
    add_records(parser)
    parser.add_argument("--json", action="store_true", help="print every figure")
    parser.add_argument("--report", type=Path, metavar="DIR", help="also write groups.json there")


def run(args: argparse.Namespace) -> int:
    if args.report:
        stored.check_writable(args.report, "--report")
    tqdm.monitor_interval = 0  # no thread, since each size is a fork
    rows = fork_map(lambda size: measure(size, args.passes, args.seed, args.records), args.sizes, args.jobs)
    sizes = list(tqdm(rows, "sizes", len(args.sizes), leave=False, disable=None))
    run = {"tvss": __version__, "source": EMULATED, "mph": MPH, "passes": args.passes, "seed": args.seed}
    results = {**run, "records": args.records, "sizes": sizes, "targets": judge(sizes)}
    if args.report:
        stored.save(args.report / stored.GROUPS, results)
    print(json.dumps(results, indent=1) if args.json else _text(results))
    return 0


def measure(size: int, passes: int, seed: int, records: str) -> Row:
    """Shares are over all the vehicles."""
    drawn = draw_passes(FROZEN, MPH, passes, seed)
    hauls = list(Lab(seed, records).together(drawn, size, paper.LOCAL_ENTRIES["mass"]))
    row: Row = {"together": size}
    for name, field in _FIELDS.items():
        times = [time for haul in hauls if (time := getattr(haul, field)) is not None]
        row[f"{name}_share"] = len(times) / len(hauls)
        row[f"median_seconds_to_{name}"] = median(times)["value"]
    return row


def judge(sizes: Sequence[Row]) -> list[Row]:
    """Each target by the size that does worst."""
    found, above = [], 0
    for most, targets in _TARGETS.items():
        if rows := [row for row in sizes if above < row["together"] <= most]:
            for (name, what), target in zip(GROUP_SHARES.items(), targets):
                worst = figure(EMULATED, min(row[f"{name}_share"] for row in rows))
                found.append(at_least(f"{above + 1} to {most} together: get {what}", "share", target, worst))
        above = most
    return found


def _text(results: Row) -> str:
    def got(row: Row, name: str) -> str:
        share, seconds = row[f"{name}_share"], row[f"median_seconds_to_{name}"]
        return f"{number(share, 'share'):>10}{number(seconds, 'seconds'):>8}"

    lines = [
        "Emulated on our own channel: {passes} passes at {mph} mph, records {records}".format(**results),
        "vehicles" + "".join(f"{what:>18}" for what in GROUP_SHARES.values()),
    ]
    for row in results["sizes"]:
        lines.append(f"{row['together']:8}" + "".join(got(row, name) for name in GROUP_SHARES))
    if results["targets"]:
        lines += ["Targets:", *verdicts(results["targets"], results["passes"])]
    return "\n".join(lines)

"""`tvss-lab drive`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from tvss.errors import TvssError
from tvss.storage.contact_log import ContactLog
from tvss.storage.files import explain
from tvss_lab.evaluate.arguments import whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a vehicle's contact log. LOG.1 is read too")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("drive"),
        metavar="DIR",
        help="for drive.md, drive.svg and drive.json (default: %(default)s)",
    )
    parser.add_argument(
        "--emulated-passes",
        type=whole_number(0, 10_000),
        default=100,
        metavar="N",
        help="for each speed and list; 0 for none (default: %(default)s)",
    )
    parser.add_argument("--simulated", action="store_true", help="label the drive as one that was not real")
    parser.add_argument("--json", action="store_true", help="print drive.json in the place of the tables")


def run(args: argparse.Namespace) -> int:
    log = ContactLog(args.logs)
    if not log.passes:
        cure = (
            "upgrade TVSS"
            if log.newer_lines
            else "set 'drive_test' under 'config obu', and drive past an RSU"
        )
        raise TvssError(f"there is no pass that this release can read in {' or '.join(log.files)}; {cure}")
    from tvss_lab.drive import plot, results, tables  # slow to load

    passes = list(dict.fromkeys(log.passes))  # a log is often copied again after it has grown
    found = results.summarise(
        passes, results.SIMULATED if args.simulated else results.DRIVEN, args.emulated_passes
    )
    if not found["contacts"]:
        reasons = ", ".join(f"{count} {why}" for why, count in found["left_out"].items())
        raise TvssError(f"no pass can be counted: {reasons}")
    unread = {
        "that were in the logs twice": len(log.passes) - len(passes),
        "torn or damaged lines": log.damaged_lines,
        "lines from a newer release": log.newer_lines,
    }
    found["left_out"].update({why: count for why, count in unread.items() if count})
    text, document = tables.tables(found), json.dumps(found, indent=2) + "\n"
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        (args.out / "drive.md").write_text(text)
        (args.out / "drive.json").write_text(document)
        plot.save_plot(found, args.out / "drive.svg")
    except OSError as error:
        raise TvssError(f"cannot write to {args.out}: {explain(error)}") from None
    print(document if args.json else f"{text}\nThe plot is {args.out / 'drive.svg'}.\n", end="")
    return 0

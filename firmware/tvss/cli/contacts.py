"""`tvss contacts`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from typing import Any

from tvss.cli.options import add_config
from tvss.config.file import load_settings
from tvss.diagnose.figures import describe, summarise, summarise_by_rsu
from tvss.errors import TvssError
from tvss.host.clock import utc
from tvss.storage.contact_log import ContactLog, log_path

_ROW = "{:>6}  {:>8}  {:>9}  {:>11}  {:>10}  {:>13}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="default: the config's contact_log. FILE.1 is read too"
    )
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    log = ContactLog(args.files or [_configured_log(args.config)])
    if not (log.contacts or log.passes) and (log.newer_lines or log.damaged_lines):
        cause = "a newer release wrote it: upgrade TVSS" if log.newer_lines else "is it a contact log?"
        raise TvssError(f"no line of {' or '.join(log.files)} can be read; {cause}")
    summary = {
        **summarise(log.contacts),
        "rsus": summarise_by_rsu(log.contacts),
        "passes": len(log.passes),
        "damaged_lines": log.damaged_lines,
        "newer_lines": log.newer_lines,
    }
    print(json.dumps(summary, indent=2) if args.json else "\n".join(_lines(summary)))
    return 0


def _configured_log(config: str) -> str:
    path = log_path(load_settings(config))
    if not path:
        raise TvssError(f"the contact log is off: set 'contact_log' under 'config obu' in {config}")
    return path


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    count = summary["contacts"]
    if summary["passes"]:
        yield f"passes         {summary['passes']} in the drive test; `tvss-lab drive` makes its tables"
    if not count:
        yield "no contacts yet"
        return
    yield f"contacts       {count}, from {utc(summary['first'])} to {utc(summary['last'])}"
    yield f"contact time   {describe(summary['contact_seconds'], 's', 2)}"
    yield f"got a PC       {_share(summary['got_pc'], summary['needed_pc'])} that needed one"
    yield f"time to PC     {describe(summary['time_to_pc_ms'], 'ms')}"
    yield f"list complete  {_share(summary['list_complete'], count)}"
    if summary["damaged_lines"]:
        yield f"left out       torn or damaged lines: {summary['damaged_lines']}"
    if summary["newer_lines"]:
        yield f"left out       lines from a newer release: {summary['newer_lines']}"
    yield ""
    yield _ROW.format("RSU", "contacts", "median s", "got a PC", "median ms", "list complete")
    for rsu in summary["rsus"]:
        yield _ROW.format(
            rsu["rsu"],
            rsu["contacts"],
            f"{rsu['contact_seconds']['median']:.2f}",
            f"{rsu['got_pc']} of {rsu['needed_pc']}",
            f"{rsu['time_to_pc_ms']['median']:.1f}" if rsu["got_pc"] else "-",
            rsu["list_complete"],
        )


def _share(part: int, whole: int) -> str:
    # Rounded down, so that 100% means all of them.
    return f"{part} of {whole}" + (f" ({1000 * part // whole / 10:g}%)" if whole else "")

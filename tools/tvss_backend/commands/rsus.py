"""`tvss-backend rsus`: the longest silent come first."""

from __future__ import annotations

import argparse

from tvss_backend import fleet
from tvss_backend.backend import Backend
from tvss_server import cli

# For people. JSON has every field.
_COLUMNS = (
    *("number", "name", "conditions", "last_contact", "release", "uptime", "spool", "load", "last_pc"),
    *("faults", "last_fault", "problems"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words", nargs="*", metavar="RSU", help="show all about these, by number or by part of the name"
    )
    cli.add_common(parser)
    cli.add_limit(parser)
    parser.add_argument("--flagged", action="store_true", help="only those with a fault against them")
    parser.add_argument(
        "--only",
        action="append",
        choices=fleet.CONDITIONS,
        metavar="CONDITION",
        help=f"only those in this condition, or in one of several: {', '.join(fleet.CONDITIONS)}",
    )


def run(args: argparse.Namespace) -> int:
    rows = [rsu for rsu in fleet.rsu_rows(Backend(args.home)) if _is_wanted(args, rsu)][: args.limit + 1]
    return cli.show_rows(args, "rsus", rows, _COLUMNS, in_full=bool(args.words))


def _is_wanted(args: argparse.Namespace, rsu: fleet.Rsu) -> bool:
    name = (rsu["name"] or "").casefold()
    return (
        (rsu["faults"] > 0 or not args.flagged)
        and (not args.only or any(condition in rsu["conditions"] for condition in args.only))
        and (not args.words or any(w == str(rsu["number"]) or w.casefold() in name for w in args.words))
    )

"""`tvss-backend unflag`."""

from __future__ import annotations

import argparse

from tvss_backend import faults, roster
from tvss_backend.backend import Backend
from tvss_server import cli
from tvss_server.service import whole_number
from tvss_server.text import clean_reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "numbers", nargs="+", type=whole_number(0, roster.MAX_NUMBER), metavar="NUMBER", help="from `rsus`"
    )
    parser.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")
    cli.add_common(parser)


def run(args: argparse.Namespace) -> int:
    cleared = faults.unflag(Backend(args.home), args.numbers, cli.operator(), clean_reason(args.reason))
    return cli.show_rows(args, "rsus", cleared)

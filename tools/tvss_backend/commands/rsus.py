"""`tvss-backend rsus`: the longest silent come first."""

from __future__ import annotations

import argparse

from tvss_backend import summary
from tvss_backend.backend import Backend
from tvss_server import cli


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_limit(parser)
    parser.add_argument("--flagged", action="store_true", help="only those with a fault against them")


def run(args: argparse.Namespace) -> int:
    return cli.show_rows(args, "rsus", summary.rsu_rows(Backend(args.home), args.flagged, args.limit + 1))

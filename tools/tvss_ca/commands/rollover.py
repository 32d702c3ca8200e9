"""`tvss-ca rollover`."""

from __future__ import annotations

import argparse

from tvss_ca.ca import Ca
from tvss_ca.commands import options
from tvss_ca.rollover import roll_over
from tvss_server import cli
from tvss_server.home import KEYS
from tvss_server.service import delay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    parser.add_argument(
        "--retire-in",
        type=delay,
        metavar="TIME",
        help="when the earlier keys stop being accepted; by default, once all that they signed has run out",
    )
    parser.add_argument("--reason", metavar="TEXT", help="for the audit log")


def run(args: argparse.Namespace) -> int:
    key = roll_over(Ca(args.home), args.retire_in, cli.operator(), options.reason(args))
    result = {
        "generation": key.generation,
        "earlier_keys": {"retires": key.retires_earlier_at},
        "next": f"make a backup now, and copy {args.home.path / KEYS} to every other host of this CA",
    }
    return cli.show(args, result)

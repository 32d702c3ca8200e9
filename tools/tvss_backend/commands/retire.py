"""`tvss-backend retire`."""

from __future__ import annotations

import argparse

from tvss_backend import fleet, poles
from tvss_backend.backend import Backend
from tvss_backend.commands import unflag
from tvss_server import cli
from tvss_server.text import clean_reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    unflag.add_arguments(parser)
    parser.add_argument("--undo", action="store_true", help="put them back in service")


def run(args: argparse.Namespace) -> int:
    backend, change = Backend(args.home), poles.reinstate if args.undo else poles.retire
    change(backend, args.numbers, cli.operator(), clean_reason(args.reason))
    changed = [rsu for rsu in fleet.rsu_rows(backend) if rsu["number"] in args.numbers]
    return cli.show_rows(args, "rsus", changed, ("number", "name", "state"))

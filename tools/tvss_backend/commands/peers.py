"""`tvss-backend peers`."""

from __future__ import annotations

import argparse

from tvss_backend import peers
from tvss_backend.backend import Backend
from tvss_server import cli
from tvss_server.text import clean_name, clean_reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, blocked, summary in (
        ("list", None, "list the CA's other backends, and the letters that each has yet to read"),
        ("block", True, "exchange nothing more with these backends"),
        ("unblock", False, "take a block back"),
    ):
        action = actions.add_parser(name, help=summary, description=summary)
        action.set_defaults(blocked=blocked)
        cli.add_common(action)
        if blocked is not None:
            action.add_argument("names", nargs="+", metavar="NAME")
            action.add_argument("--reason", required=True, metavar="TEXT", help="for the audit log")


def run(args: argparse.Namespace) -> int:
    backend = Backend(args.home)
    if args.blocked is not None:
        names = list(map(clean_name, args.names))
        peers.block(backend, names, args.blocked, cli.operator(), clean_reason(args.reason))
    with backend.database.read() as connection:
        return cli.show_rows(args, "peers", peers.describe_all(connection))

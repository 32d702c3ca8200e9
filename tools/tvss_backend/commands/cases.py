"""`tvss-backend cases`, and how the commands that open cases end."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence

from tvss_backend import cases
from tvss_backend.backend import Backend
from tvss_backend.service import cases as table
from tvss_server import cli
from tvss_server.service import delay

_COLUMNS = ("id", "opened", "cause", "referred_by", "pc", "rsus", "metres", "seconds", "state", "meaning")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_limit(parser)


def run(args: argparse.Namespace) -> int:
    with args.home.open_database().read() as connection:
        found = connection.execute(cases.newest_first().limit(args.limit + 1))
        return cli.show_rows(args, "cases", [cases.describe(case) for case in found], _COLUMNS)


def add_deciding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reason",
        required=True,
        metavar="TEXT",
        help="for the audit log, and any backend that it is referred to; the CA never sees it",
    )
    parser.add_argument(
        "--wait", type=delay, default="5s", metavar="TIME", help="for the outcome; default %(default)s"
    )


def show_outcome(args: argparse.Namespace, backend: Backend, ids: Sequence[str]) -> int:
    deadline = time.monotonic() + args.wait
    query = table.select().where(table.c.id.in_(ids)).order_by(table.c.id)
    while True:
        with backend.database.read() as connection:
            found = [cases.describe(case) for case in connection.execute(query)]
        if time.monotonic() >= deadline or not any(map(cases.is_under_way, found)):
            return cli.show_rows(args, "cases", found, _COLUMNS)
        time.sleep(0.05)

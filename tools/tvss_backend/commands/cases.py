"""`tvss-backend cases`, and how the commands that open cases end."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tvss_backend.backend import Backend
from tvss_backend.service import cases
from tvss_server import cli
from tvss_server.service import delay

_MEANING = {
    "waiting": "the PC is listed and its issuer flagged; the vehicle follows if its redemption arrives",
    "pending": "`serve` will finish this once it reaches the CA",
    "revoked": "the vehicle is blacklisted",
    "refused": "the CA would not take the token; see `audit`",
    "forged": "the RSU made this PC up under another's id; see `rsus --flagged`, and revoke it at the CA",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_limit(parser)


def run(args: argparse.Namespace) -> int:
    query = cases.select().order_by(cases.c.opened.desc(), cases.c.id).limit(args.limit + 1)
    with args.home.open_database().read() as connection:
        return cli.show_rows(args, "cases", [_row(case) for case in connection.execute(query)])


def add_deciding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reason", required=True, metavar="TEXT", help="for the audit log; the CA never sees it"
    )
    parser.add_argument(
        "--wait", type=delay, default="5s", metavar="TIME", help="for the outcome; default %(default)s"
    )


def show_outcome(args: argparse.Namespace, backend: Backend, ids: Sequence[str]) -> int:
    deadline = time.monotonic() + args.wait
    while True:
        with backend.database.read() as connection:
            found = connection.execute(cases.select().where(cases.c.id.in_(ids)).order_by(cases.c.id)).all()
        if time.monotonic() >= deadline or all(case.state != "pending" for case in found):
            return cli.show_rows(args, "cases", [_row(case) for case in found])
        time.sleep(0.05)


def _row(case: sa.Row[Any]) -> dict[str, Any]:
    row = {"id": case.id, "opened": case.opened, "cause": case.cause, "pc": case.pc_id.hex()}
    return {**row, "state": case.state, "meaning": _MEANING[case.state]}

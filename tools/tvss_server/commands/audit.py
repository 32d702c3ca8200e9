"""`audit`."""

from __future__ import annotations

import argparse
from typing import Any

import sqlalchemy as sa

from tvss_server import cli
from tvss_server.database import audit
from tvss_server.text import clean_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_limit(parser)
    parser.add_argument("--subject", metavar="TEXT", help="only entries whose subject holds this text")


def entries(subject: str | None) -> sa.Select[Any]:
    """The newest first."""
    query = sa.select(*audit.c["time", "actor", "action", "subject", "reason"])
    if subject:
        query = query.where(audit.c.subject.icontains(clean_name(subject), autoescape=True))
    return query.order_by(audit.c.sequence.desc())


def run(args: argparse.Namespace) -> int:
    with args.home.open_database().read() as connection:
        rows = connection.execute(entries(args.subject).limit(args.limit + 1)).mappings()
        return cli.show_rows(args, "entries", [dict(row) for row in rows])

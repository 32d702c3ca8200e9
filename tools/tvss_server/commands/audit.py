"""`audit`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa

from tvss_server import cli
from tvss_server.database import audit
from tvss_server.text import clean_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_limit(parser)
    parser.add_argument("--subject", metavar="TEXT", help="only entries whose subject holds this text")
    parser.add_argument("--search", metavar="WORDS", help="only entries that hold all these, in any column")


def entries(
    subject: str | None = None,
    search: str | None = None,
    also: Callable[[str], sa.ColumnElement[bool]] = lambda _word: sa.false(),
) -> sa.Select[Any]:
    """The newest first. Each word of `search` is somewhere in the entry, or `also` finds it."""
    query = sa.select(*audit.c["time", "actor", "action", "subject", "reason"])
    if subject:
        query = query.where(audit.c.subject.icontains(clean_name(subject), autoescape=True))
    for word in clean_name(search).split() if search else ():
        texts = audit.c["actor", "action", "subject", "reason"]
        query = query.where(sa.or_(*(text.icontains(word, autoescape=True) for text in texts), also(word)))
    return query.order_by(audit.c.sequence.desc())


def run(args: argparse.Namespace) -> int:
    with args.home.open_database().read() as connection:
        rows = connection.execute(entries(args.subject, args.search).limit(args.limit + 1)).mappings()
        return cli.show_rows(args, "entries", [dict(row) for row in rows])

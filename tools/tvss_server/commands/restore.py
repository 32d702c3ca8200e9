"""`restore`: also the way from SQLite to PostgreSQL, and back."""

from __future__ import annotations

import argparse

from tvss_server import cli
from tvss_server.commands.backup import Prepare, copy
from tvss_server.database import record
from tvss_server.home import Home
from tvss_server.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    cli.add_database(parser)
    parser.add_argument("backup", metavar="BACKUP", help="a directory that `backup` made")


def run(args: argparse.Namespace, prepare: Prepare = None) -> int:
    source = Home(args.home.service, args.backup)
    copy(source, args.home, args.database, prepare)
    database = args.home.open_database()
    with database.write() as connection:
        record(connection, args.home.clock(), cli.operator(), "restore", printable(str(source.path)), "")
    return cli.show(args, {"dir": str(args.home.path), "database": database.name})

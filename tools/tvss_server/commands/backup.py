"""`backup`: a backup is a server's directory like any other, with its database in SQLite."""

from __future__ import annotations

import argparse
import os

from tvss_server import cli, schema
from tvss_server.home import COPIED_FILES, SERVER, Home, write_private


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    parser.add_argument("backup", metavar="BACKUP", help="a new directory; it will hold the secret keys")


def copy(source: Home, target: Home, url: str | None) -> None:
    database = source.open_database()
    try:
        with target.creating(url, source.read_json(SERVER)["identity"]) as copied:
            schema.copy_rows(source.service, database, copied)
            # After the rows, so that the keys are never older than the database.
            for name in COPIED_FILES:
                write_private(target.path / name, source.read(name))
    finally:
        database.close()


def run(args: argparse.Namespace) -> int:
    target = Home(args.home.service, args.backup)
    is_new = not target.path.exists()
    copy(args.home, target, None)
    if os.geteuid() == 0 and is_new:  # the service's account has these secrets, and must be able to restore
        owner = args.home.path.stat()
        for path in (*target.path.iterdir(), target.path):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
    return cli.show(args, {"backup": str(target.path)})

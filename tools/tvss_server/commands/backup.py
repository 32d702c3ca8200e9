"""`backup`: a backup is a server's directory like any other, with its database in SQLite."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Optional

from tvss_server import cli, schema
from tvss_server.database import Database
from tvss_server.home import COPIED_FILES, SERVER, Home, write_private

Prepare = Optional[Callable[[Database], None]]  # is given the new tables, before any row


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cli.add_common(parser)
    parser.add_argument("backup", metavar="BACKUP", help="a new directory; it will hold the secret keys")


def copy(source: Home, target: Home, url: str | None, prepare: Prepare = None) -> None:
    database = source.open_database()
    try:
        with target.creating(url, source.read_json(SERVER)["identity"]) as copied:
            if prepare:
                prepare(copied)
            schema.copy_rows(source.service, database, copied)
            # After the rows, so that the keys are never older than the database.
            for name in COPIED_FILES:
                write_private(target.path / name, source.read(name))
    finally:
        database.close()


def run(args: argparse.Namespace) -> int:
    target = Home(args.home.service, args.backup)
    is_new = not target.path.exists()
    before = set(target.path.glob("*"))
    try:
        copy(args.home, target, None)
    except BaseException:  # half a backup holds secrets, fills the disk, and may be taken for a whole one
        with suppress(OSError):
            for path in set(target.path.glob("*")) - before:
                path.unlink()
            if is_new:
                target.path.rmdir()
        raise
    if os.geteuid() == 0 and is_new:  # the service's account has these secrets, and must be able to restore
        owner = args.home.path.stat()
        for path in (*target.path.iterdir(), target.path):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
    return cli.show(args, {"backup": str(target.path)})

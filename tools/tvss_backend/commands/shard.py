"""`tvss-backend shard`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from tvss.errors import TvssError
from tvss_backend import resharding, shards
from tvss_server import cli
from tvss_server.database import Database, record
from tvss_server.errors import Unavailable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("urls", nargs="*", metavar="URL", help="an empty PostgreSQL database to add")
    parser.add_argument(
        "--remove", action="append", default=[], metavar="URL", help="a shard to move the records off"
    )
    cli.add_common(parser)


def add_shards(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shard",
        action="append",
        default=[],
        metavar="URL",
        help="an empty PostgreSQL database for a share of the records; give it once for each",
    )


def set_up(args: argparse.Namespace, database: Database) -> None:
    """For `init` and `restore`, while the tables are empty."""
    if args.shard:
        resharding.spread(database, list(_by_name(args.shard).values()))


def _by_name(urls: Sequence[str]) -> dict[str, shards.Shard]:
    return {shard.name: shard for shard in map(resharding.parse_shard, urls)}


def run(args: argparse.Namespace) -> int:
    database, warnings = args.home.open_database(), []
    if args.urls or args.remove:
        warnings = _change(args, database)
    with database.read() as connection:
        found = shards.layouts(connection)
    result = {
        "shards": [_describe(shard) for layout in found if layout.is_live for shard in layout.shards],
        "unfinished": [shard.name for layout in found if not layout.is_live for shard in layout.shards],
        "warnings": warnings,
    }
    return cli.show(args, result)


def _change(args: argparse.Namespace, database: Database) -> list[str]:
    added, removed = _by_name(args.urls), _by_name(args.remove)
    with database.read() as connection:
        live = {s.name: s for layout in shards.layouts(connection) if layout.is_live for s in layout.shards}
    wanted = [shard for name, shard in (live | added).items() if name not in removed]
    if live and not wanted:
        raise TvssError("that would leave no shard; to go back to one database, use `backup` and `restore`")
    with tqdm(desc="moving", unit=" records", disable=None, leave=False) as bar:
        try:
            warnings = resharding.spread(database, wanted, bar.update)
        except Unavailable as error:
            raise TvssError(f"{error}; no record is lost, so run this again") from None
    names = [shard.name for shard in wanted]
    if set(names) != set(live):
        with database.write() as connection:
            record(connection, args.home.clock(), cli.operator(), "shard", " ".join(names), "")
    return warnings + [f"{name} was not a shard" for name in removed if name not in live]


def _describe(shard: shards.Shard) -> dict[str, Any]:
    try:
        with resharding.on_shard(shard) as connection:
            size = connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar()
    except Unavailable as error:
        return {"name": shard.name, "bytes": None, "fault": str(error)}
    return {"name": shard.name, "bytes": size, "fault": None}

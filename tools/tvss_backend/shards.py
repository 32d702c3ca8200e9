"""Where the records are. PostgreSQL's own catalogue is the only account of that, so no backup carries it.

A *layout* spreads the three tables of records over a list of shards. It has a name such as tvss_1f2e3d4c,
which is that of a schema in the main database and on each shard. For shard N, the main database has the
foreign server NAME_N, and the foreign tables NAME.redemptions_N and so on. These are the hash partitions of
tables in NAME. The layout goes live when those take the place of the tables that the backend uses.
"""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa
from psycopg import sql

from tvss_backend.service import pointers, redemptions, sealed

# Each table and its shard key, in the order in which an upload writes them.
KEYS = {pointers: "clue", redemptions: "slot", sealed: "slot"}
NAME_PATTERN = "tvss_[0-9a-f]{8}"

_OF_USER = ("user", "password")
_FDW_OPTIONS = {"batch_size": "4096", "fetch_size": "5000", "parallel_commit": "true"}
_SERVERS = f"""SELECT left(s.srvname, 13), s.srvoptions || m.umoptions FROM pg_foreign_server s
    LEFT JOIN pg_user_mappings m ON m.srvid = s.oid AND m.usename = current_user
    WHERE s.srvname ~ '^{NAME_PATTERN}_[0-9]+$' ORDER BY length(s.srvname), s.srvname"""
_LIVE = """SELECT DISTINCT c.relnamespace::regnamespace::text FROM pg_inherits i
    JOIN pg_class c ON c.oid = i.inhrelid WHERE i.inhparent = 'redemptions'::regclass"""
_PIECES = f"""SELECT relnamespace::regnamespace::text, relname FROM pg_class WHERE relkind IN ('r', 'f')
    AND (oid = %(table)s::regclass OR relnamespace::regnamespace::text ~ '^{NAME_PATTERN}$'
        AND relname ~ ('^' || %(table)s || '_([0-9]+|late)$')) ORDER BY 1, 2"""


class Shard(NamedTuple):
    """One database that holds a share of the records."""

    options: Mapping[str, str]  # libpq's

    @property
    def name(self) -> str:
        """With no password."""
        hosts, ports = self.options.get("host", "").split(","), self.options.get("port", "5432").split(",")
        places = ",".join(f"{host}:{port}" for host, port in zip(hosts, ports * len(hosts)))
        return f"{places}/{self.options.get('dbname', '')}"


class Layout(NamedTuple):
    """The records' tables, spread over these shards."""

    name: str
    shards: Sequence[Shard]
    is_live: bool = False

    @classmethod
    def new(cls, shards: Sequence[Shard]) -> Layout:
        return cls(f"tvss_{secrets.token_hex(4)}", shards)


def layouts(connection: sa.Connection) -> list[Layout]:
    """One that is not live belongs to a move that has not finished."""
    if connection.dialect.name == "sqlite":
        return []
    found: dict[str, list[Shard]] = {}
    for name, pairs in connection.exec_driver_sql(_SERVERS):
        options = dict(pair.split("=", 1) for pair in pairs)
        found.setdefault(name, []).append(Shard({k: v for k, v in options.items() if k not in _FDW_OPTIONS}))
    live = connection.exec_driver_sql(_LIVE).scalar()
    return [Layout(name, shards, name == live) for name, shards in found.items()]


def pieces(connection: sa.Connection, table: sa.Table) -> list[sa.Table]:
    """Each real table that holds this one's rows, with the copies that a move has made."""
    if connection.dialect.name == "sqlite":
        return [table]
    return [_alike(table, *place) for place in connection.exec_driver_sql(_PIECES, {"table": table.name})]


@lru_cache(1024)
def _alike(table: sa.Table, schema: str, name: str) -> sa.Table:
    return table.to_metadata(sa.MetaData(), schema=schema.strip('"'), name=name)


def run(connection: sa.Connection, *statements: str) -> None:
    for statement in statements:
        connection.exec_driver_sql(statement.replace("%", "%%"))


def _options(options: Mapping[str, Any]) -> str:
    pairs = (sql.SQL("{} {}").format(sql.Identifier(k), v).as_string(None) for k, v in options.items())
    return f"OPTIONS ({', '.join(pairs)})" if options else ""


def _columns(connection: sa.Connection, table: sa.Table) -> str:
    return ", ".join(f'"{c.name}" {c.type.compile(connection.dialect)} NOT NULL' for c in table.c)


def declare_servers(main: sa.Connection, layout: Layout) -> None:
    run(main, "CREATE EXTENSION IF NOT EXISTS postgres_fdw", f"CREATE SCHEMA {layout.name}")
    for number, shard in enumerate(layout.shards):
        server = {k: v for k, v in shard.options.items() if k not in _OF_USER} | _FDW_OPTIONS
        user = {k: v for k, v in shard.options.items() if k in _OF_USER}
        run(
            main,
            f"CREATE SERVER {layout.name}_{number} FOREIGN DATA WRAPPER postgres_fdw {_options(server)}",
            f"CREATE USER MAPPING FOR CURRENT_USER SERVER {layout.name}_{number} {_options(user)}",
        )


def make_tables(shard: sa.Connection, name: str) -> None:
    run(shard, f"CREATE SCHEMA IF NOT EXISTS {name}")
    for table in KEYS:
        key = ", ".join(f'"{column.name}"' for column in table.primary_key)
        run(
            shard,
            f"CREATE TABLE IF NOT EXISTS {name}.{table.name} ({_columns(shard, table)}, PRIMARY KEY ({key}))",
        )
    both = f"SELECT slot FROM {name}.redemptions UNION ALL SELECT slot FROM {name}.sealed"
    run(shard, f"CREATE OR REPLACE VIEW {name}.slots AS {both}")
    database = shard.exec_driver_sql("SELECT quote_ident(current_database())").scalar()
    for setting in (
        "jit = off",  # as in the functions `spent` and `notable`, whose settings do not reach this far
        "enable_seqscan = off",
        "lock_timeout = '10s'",  # no one server can see a deadlock that spans two
        "tcp_keepalives_idle = 10",  # so that the locks of a main database that has died are freed
        "tcp_keepalives_interval = 2",
    ):
        run(shard, f"ALTER ROLE CURRENT_USER IN DATABASE {database} SET {setting}")


def declare_tables(main: sa.Connection, layout: Layout) -> None:
    name, modulus = layout.name, len(layout.shards)
    for table, key in KEYS.items():
        run(main, f"CREATE TABLE {name}.{table.name} ({_columns(main, table)}) PARTITION BY HASH ({key})")
    for number in range(modulus):
        remote = f"SERVER {name}_{number} OPTIONS (schema_name '{name}', table_name"
        run(
            main,
            f"CREATE FOREIGN TABLE {name}.slots_{number} (slot bytea)"
            f" {remote} 'slots', async_capable 'true')",
        )
        for table in KEYS:
            run(
                main,
                f"CREATE FOREIGN TABLE {name}.{table.name}_{number} PARTITION OF {name}.{table.name}"
                f" FOR VALUES WITH (MODULUS {modulus}, REMAINDER {number}) {remote} '{table.name}')",
            )


def go_live(main: sa.Connection, layout: Layout) -> None:
    """Drops the tables that were in use. The caller has locked them, and copied all that they hold."""
    home = main.exec_driver_sql("SELECT quote_ident(current_schema())").scalar()
    for table in KEYS:
        run(main, f"DROP TABLE {table.name}", f"ALTER TABLE {layout.name}.{table.name} SET SCHEMA {home}")
    # Asked for a list of slots, the planner would send the whole list to every shard.
    numbers = range(len(layout.shards))
    shares = "".join(
        f"share_{n} bytea[] := ARRAY(SELECT s FROM unnest(slots) s"
        f" WHERE satisfies_hash_partition('redemptions'::regclass, {len(numbers)}, {n}, s));"
        for n in numbers
    )
    queries = " UNION ALL ".join(
        f"SELECT slot FROM {layout.name}.slots_{n} WHERE cardinality(share_{n}) > 0 AND slot = ANY(share_{n})"
        " GROUP BY slot HAVING count(*) >= times"
        for n in numbers
    )
    run(
        main,
        "CREATE OR REPLACE FUNCTION spent(slots bytea[], times integer) RETURNS SETOF bytea LANGUAGE plpgsql"
        " SET jit = off SET plan_cache_mode = force_custom_plan"
        f" AS $$ DECLARE {shares} BEGIN RETURN QUERY {queries}; END $$",
    )

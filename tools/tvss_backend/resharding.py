"""Moving the records onto another list of shards, while the backend serves. Any step may be cut short.

1. A new layout is declared, and its tables are made on its shards.
2. Triggers start to keep a copy of each record that arrives, in the layout's `late` tables.
3. The stored records are copied over in the order of their slots. The table `progress` notes how far.
4. The late ones follow. For the last of them the old tables are locked, and the layout goes live.
5. The old layout is removed from its shards.

Until step 4 has committed, the old tables are whole and in use. Deletions are not followed. A record that
comes back is purged, opened or found forged again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss_backend import shards
from tvss_backend.service import redemptions, sealed
from tvss_backend.shards import Layout, Shard, run
from tvss_server.database import Database, lock
from tvss_server.errors import Unavailable
from tvss_server.postgresql import libpq_options, parse_url, partitions

ROWS_AT_ONCE = 5000
OLDEST_POSTGRESQL = 15

# Each with its clue. Sealed ones go first: one that is opened meanwhile is then found among the others.
_RECORDS = ((sealed, "look"), (redemptions, "pc_id"))
_MAY_SHARD = """SELECT current_setting('is_superuser')::bool OR EXISTS (SELECT FROM pg_foreign_data_wrapper
    WHERE fdwname = 'postgres_fdw' AND has_foreign_data_wrapper_privilege(oid, 'USAGE')),
    quote_ident(current_user)"""
_SCHEMAS_IN_USE = """SELECT DISTINCT schemaname FROM pg_tables
    WHERE schemaname NOT IN ('pg_catalog', 'information_schema')"""

Progress = Callable[[int], object]


def parse_shard(url: str) -> Shard:
    parsed = parse_url(url)
    if parsed.get_backend_name() not in ("postgresql", "postgres") or not parsed.database:
        raise TvssError("a shard's URL should look like postgresql://USER:PASSWORD@HOST/NAME")
    return Shard(libpq_options(parsed))


def spread(database: Database, wanted: Sequence[Shard], progress: Progress = lambda _: None) -> list[str]:
    """Makes these the shards, and gives up any other move. Returns what could not be cleared away."""
    if database.is_sqlite:
        raise TvssError("shards need a main database on PostgreSQL; give --database to `init` or `restore`")
    names = sorted(shard.name for shard in wanted)
    with database.read() as connection:
        known = shards.layouts(connection)
        schemas = sa.inspect(connection).get_schema_names()  # a layout that is half removed has none
    alike = (one for one in known if one.name in schemas and sorted(s.name for s in one.shards) == names)
    layout = max(alike, key=lambda one: one.is_live, default=None)
    if wanted and layout is None:
        _check(database, wanted, known)
    left = [
        text
        for one in known
        if one is not layout and not one.is_live
        for text in _remove(database, one, names)
    ]
    if not wanted or (layout and layout.is_live):
        return left
    if layout is None:
        with _step(database) as connection:
            shards.declare_servers(connection, layout := Layout.new(wanted))
    _prepare(database, layout)
    for table, clue in _RECORDS:
        _copy(database, layout, table, clue, progress)
    _finish(database, layout, progress)
    return left + [text for one in known if one.is_live for text in _remove(database, one, names)]


@contextmanager
def _step(database: Database) -> Iterator[sa.Connection]:
    with database.write(exclusive=False) as connection:
        lock(connection, "shards")
        # Uploads queue behind a lock that we wait for, and a backup could keep us waiting for hours.
        run(connection, "SET LOCAL lock_timeout = '10s'", "SET LOCAL jit = off")
        yield connection


@contextmanager
def on_shard(shard: Shard) -> Iterator[sa.Connection]:
    options = dict(shard.options)
    place = {"username": options.pop("user", None), "password": options.pop("password", None)}
    url = sa.URL.create("postgresql", **place, database=options.pop("dbname"), query=options)  # type: ignore[arg-type]
    with closing(Database(url.render_as_string(hide_password=False))) as database:
        database.name = shard.name
        with database.write(exclusive=False) as connection:
            yield connection


def _check(database: Database, wanted: Sequence[Shard], known: Sequence[Layout]) -> None:
    with database.read() as connection:
        may_shard, user = connection.exec_driver_sql(_MAY_SHARD).one()
        if (connection.dialect.server_version_info or ()) < (OLDEST_POSTGRESQL,):
            raise TvssError(f"shards need PostgreSQL {OLDEST_POSTGRESQL} or later for {database.name}")
    if not may_shard:
        raise TvssError(
            f"a superuser must first run this in {database.name}:"
            " CREATE EXTENSION IF NOT EXISTS postgres_fdw;"
            f" GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO {user};"
        )
    with ExitStack() as stack:
        for shard in wanted:
            connection = stack.enter_context(on_shard(shard))
            if set(connection.exec_driver_sql(_SCHEMAS_IN_USE).scalars()) - {one.name for one in known}:
                raise TvssError(f"database {shard.name} is in use already; give an empty one for each shard")
            if not lock(connection, "shards", wait=False):
                raise TvssError(f"database {shard.name} is one of the other shards, under another name")


def _prepare(database: Database, layout: Layout) -> None:
    name = layout.name
    for shard in layout.shards:
        with on_shard(shard) as connection:
            shards.make_tables(connection, name)
    with _step(database) as connection:
        if connection.scalar(sa.select(sa.func.to_regclass(f"{name}.progress"))):
            return
        shards.declare_tables(connection, layout)
        for number in range(len(layout.shards)):  # the main database may not reach what we can
            run(connection, f"SELECT FROM {name}.slots_{number} LIMIT 1")
        run(connection, f"CREATE TABLE {name}.progress (piece text PRIMARY KEY, slot bytea NOT NULL)")
        for table, _ in reversed(_RECORDS):
            late = f"{name}.{table.name}_late"
            run(
                connection,
                f"CREATE TABLE {late} (LIKE {table.name}, PRIMARY KEY (slot, fingerprint))",
                f"CREATE FUNCTION {late}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN"
                f" INSERT INTO {late} SELECT NEW.* ON CONFLICT DO NOTHING; RETURN NEW; END $$",
                # Before, so that it also sees a repeated upload whose first try reached only the shard.
                f"CREATE TRIGGER {name} BEFORE INSERT ON {table.name} FOR EACH ROW EXECUTE FUNCTION {late}()",
            )


def _move(connection: sa.Connection, layout: Layout, table: sa.Table, clue: str, source: str) -> int:
    """The shards commit before the main database, so what it notes as done is done."""
    window = "('x' || encode(substr(slot, 1, 4), 'hex'))::bit(32)::int8"
    return int(
        connection.exec_driver_sql(
            f"""WITH moved AS ({source}),
            records AS (INSERT INTO {layout.name}.{table.name} SELECT * FROM moved ON CONFLICT DO NOTHING),
            pointers AS (INSERT INTO {layout.name}.pointers SELECT {window}, {clue}, slot FROM moved
                ON CONFLICT DO NOTHING)
            SELECT count(*) FROM moved"""
        ).scalar_one()
    )


def _copy(database: Database, layout: Layout, table: sa.Table, clue: str, progress: Progress) -> None:
    with database.read() as connection:
        sources = partitions(connection, table) or [table.name]
    for piece in sources:
        while True:
            with _step(database) as connection:
                noted = f"SELECT slot FROM {layout.name}.progress WHERE piece = %s"
                done = connection.exec_driver_sql(noted, (piece,)).scalar() or b""
                later = f"FROM {piece} WHERE slot > {_literal(done)}"
                slots = connection.exec_driver_sql(
                    f"SELECT slot {later} ORDER BY slot LIMIT {ROWS_AT_ONCE}"
                ).all()
                if not slots:
                    break
                last = slots[-1].slot
                moved = _move(
                    connection, layout, table, clue, f"SELECT * {later} AND slot <= {_literal(last)}"
                )
                connection.exec_driver_sql(
                    f"INSERT INTO {layout.name}.progress VALUES (%s, %s)"
                    " ON CONFLICT (piece) DO UPDATE SET slot = excluded.slot",
                    (piece, last),
                )
            progress(moved)


def _literal(value: bytes) -> str:
    return f"decode('{value.hex()}', 'hex')"


def _catch_up(connection: sa.Connection, layout: Layout) -> int:
    moved = 0
    for table, clue in _RECORDS:
        late = f"{layout.name}.{table.name}_late"
        some = f"ctid = ANY(ARRAY(SELECT ctid FROM {late} LIMIT {ROWS_AT_ONCE}))"
        moved += _move(connection, layout, table, clue, f"DELETE FROM {late} WHERE {some} RETURNING *")
    return moved


def _finish(database: Database, layout: Layout, progress: Progress) -> None:
    moved = ROWS_AT_ONCE
    while moved >= ROWS_AT_ONCE:
        with _step(database) as connection:
            moved = _catch_up(connection, layout)
        progress(moved)
    with _step(database) as connection:
        run(connection, f"LOCK TABLE {', '.join(table.name for table in shards.KEYS)}")
        while _catch_up(connection, layout):
            pass
        shards.go_live(connection, layout)
        for table, _ in _RECORDS:
            late = f"{layout.name}.{table.name}_late"
            run(connection, f"DROP TABLE {late}", f"DROP FUNCTION {late}")
        run(connection, f"DROP TABLE {layout.name}.progress")


def _remove(database: Database, layout: Layout, kept: Sequence[str]) -> list[str]:
    """Of the shards that are not `kept`, one may be given up for the very reason that it is out of reach."""
    with _step(database) as connection:
        if any(one.is_live and one.name == layout.name for one in shards.layouts(connection)):
            raise TvssError("another `shard` command is running; wait for it to end")
        run(connection, f"DROP SCHEMA IF EXISTS {layout.name} CASCADE")  # from here on it cannot go live
    left = []
    for shard in layout.shards:
        try:
            with on_shard(shard) as connection:
                run(connection, f"DROP SCHEMA IF EXISTS {layout.name} CASCADE")
        except Unavailable as error:
            if shard.name in kept:
                raise
            left.append(f"{error}; it may still hold records, so run DROP SCHEMA {layout.name} CASCADE there")
    with _step(database) as connection:
        run(
            connection,
            *(f"DROP SERVER IF EXISTS {layout.name}_{n} CASCADE" for n in range(len(layout.shards))),
        )
    return left

"""Makes a server's tables, and upgrades those of an earlier release, with Alembic."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss_server.database import COMMON, Database, insert_rows, read_state
from tvss_server.postgresql import touch_partitions
from tvss_server.service import Service

_COPY_ROWS = 5000


def all_tables(service: Service) -> list[sa.Table]:
    return [*COMMON.sorted_tables, *service.tables.sorted_tables]


def create(service: Service, database: Database) -> None:
    """An `init` or `restore` that was cut short left no identity, and what it did leave is cleared."""
    with database.write() as connection:
        if _revision(connection) is not None and "identity" in read_state(connection):
            raise TvssError(f"database {database.name} is in use already; give an empty one")
        _upgrade(service, database, connection)
        for table in all_tables(service):
            connection.execute(table.delete())


def bring_up_to_date(service: Service, database: Database) -> None:
    with database.read() as connection:
        revision = _revision(connection)
    if revision is None:
        raise TvssError(f"database {database.name} is empty; restore it from a backup")
    if revision != service.revision:
        with database.write() as connection:
            _upgrade(service, database, connection)


def copy_rows(service: Service, source: Database, target: Database) -> None:
    """All but the identity, which marks a copy as whole and so comes last."""
    with source.snapshot() as reading, target.write(exclusive=False) as writing:
        for table in all_tables(service):
            touch_partitions(reading, table)
        for table in all_tables(service):
            query = (
                table.select().where(table.c.name != "identity") if table.name == "state" else table.select()
            )
            with reading.execute(query, execution_options={"yield_per": _COPY_ROWS}) as result:
                for rows in result.partitions(_COPY_ROWS):
                    insert_rows(writing, table, list(map(tuple, rows)))


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _upgrade(service: Service, database: Database, connection: sa.Connection) -> None:
    from alembic import command, config, util  # slow to load, and seldom needed

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option("path_separator", "newline")
    for option, path in (
        ("script_location", Path(__file__).with_name("migrations")),
        ("version_locations", service.migrations),
    ):
        settings.set_main_option(option, str(path).replace("%", "%%"))
    try:
        command.upgrade(settings, "head")
    except util.CommandError:
        raise TvssError(
            f"database {database.name} has format {_revision(connection)!r}, which this {service.program}"
            " does not know; it is another server's, or a later release made it"
        ) from None

"""Every look-up of a record goes by a shard's key, and lists are dated and reloaded piece by piece."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "backend_7"
down_revision = "backend_6"

_ROWS_AT_ONCE = 5000

# The planner misjudges a batch of index look-ups: it would read a table that it has no statistics for from
# end to end, and take longer to compile the query than to run it.
_HEAD = "RETURNS SETOF bytea LANGUAGE plpgsql SET jit = off SET enable_seqscan = off"
_FUNCTIONS = (
    f"""CREATE FUNCTION spent(slots bytea[], times integer) {_HEAD} AS $$ BEGIN RETURN QUERY
        SELECT slot FROM (SELECT slot FROM redemptions UNION ALL SELECT slot FROM sealed) records
        WHERE slot = ANY(slots) GROUP BY slot HAVING count(*) >= times; END $$""",
    f"""CREATE FUNCTION notable(slots bytea[]) {_HEAD} AS $$ BEGIN RETURN QUERY
        SELECT spent(slots, 2) UNION SELECT slot FROM watched WHERE slot = ANY(slots); END $$""",
)


def _point_to(pointers: sa.Table, table: str, column: str) -> None:
    connection, clues = op.get_bind(), sa.text(f"SELECT DISTINCT slot, {column} FROM {table}")
    with connection.execute(clues, execution_options={"yield_per": _ROWS_AT_ONCE}) as result:
        for rows in result.partitions(_ROWS_AT_ONCE):
            connection.execute(
                pointers.insert(),
                [
                    {"window": int.from_bytes(slot[:4], "big"), "clue": clue, "slot": slot}
                    for slot, clue in rows
                ],
            )
    op.drop_index(f"ix_{table}_{column}")


def upgrade() -> None:
    pointers = op.create_table(
        "pointers",
        sa.Column("window", BIG, primary_key=True),
        sa.Column("clue", sa.LargeBinary, primary_key=True),
        sa.Column("slot", sa.LargeBinary, primary_key=True),
        sqlite_with_rowid=False,
    )
    _point_to(pointers, "redemptions", "pc_id")
    _point_to(pointers, "sealed", "look")
    if op.get_bind().dialect.name == "postgresql":
        for function in _FUNCTIONS:
            op.execute(function)
    op.add_column("listed", sa.Column("sequence", BIG))
    op.create_index("ix_listed_sequence", "listed", ["sequence"])
    op.create_table(
        "editions",
        sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
        sa.Column("issued", BIG, nullable=False),
    )
    op.create_index("ix_editions_issued", "editions", ["issued"])
    op.execute(
        "INSERT INTO editions SELECT pcrl_content, min(pcrl_issued) FROM rsus"
        " WHERE pcrl_content IS NOT NULL GROUP BY pcrl_content"
    )
    op.drop_column("rsus", "pcrl_content")
    op.drop_column("rsus", "pcrl_issued")

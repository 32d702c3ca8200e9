"""Sealed records. Every slot has its token's tag in the place of the id, so that old records match them."""

from hashlib import blake2b

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "backend_6"
down_revision = "backend_5"

_ROWS_AT_ONCE = 5000


def _tagged(slot: bytes) -> bytes:
    window, token_id = slot[:4], slot[4:]
    return window + blake2b(b"tvss1 record tag\0" + window, digest_size=32, key=token_id).digest()[:16]


def _set_aside(name: str) -> None:
    """A row that was changed in place could come round again, so all are copied out first."""
    op.execute(f"CREATE TABLE before_tags AS SELECT * FROM {name}")
    op.execute(f"DELETE FROM {name}")


def _put_back(name: str, *columns: str) -> None:
    connection, every_row = op.get_bind(), sa.text("SELECT * FROM before_tags")
    insert = sa.table(name, *map(sa.column, columns)).insert()
    with connection.execute(every_row, execution_options={"yield_per": _ROWS_AT_ONCE}) as result:
        for rows in result.mappings().partitions(_ROWS_AT_ONCE):
            tagged = ({**row, "slot": _tagged(row["slot"]), "token": row["slot"][4:]} for row in rows)
            connection.execute(insert, [{column: row[column] for column in columns} for row in tagged])
    op.drop_table("before_tags")


def upgrade() -> None:
    _set_aside("redemptions")
    _put_back("redemptions", "slot", "fingerprint", "pc_id", "record")
    _set_aside("relocated")
    _put_back("relocated", "slot", "compared")
    _set_aside("watched")
    op.drop_table("watched")
    op.create_table(
        "watched",
        sa.Column("slot", sa.LargeBinary, primary_key=True),
        sa.Column("token", sa.LargeBinary, nullable=False),
    )
    _put_back("watched", "slot", "token")
    op.create_table(
        "sealed",
        sa.Column("slot", sa.LargeBinary, primary_key=True),
        sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
        sa.Column("look", sa.LargeBinary, nullable=False),
        sa.Column("rsu", BIG, nullable=False),
        sa.Column("record", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_sealed_look", "sealed", ["look"])
    op.add_column("rsus", sa.Column("seals", sa.Boolean))
    op.add_column("cases", sa.Column("pseudonym", sa.LargeBinary))
    op.add_column("cases", sa.Column("openings", sa.LargeBinary))

"""RSUs can be retired and replaced, and backends follow the list of them."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "ca_2"
down_revision = "ca_1"


def upgrade() -> None:
    op.add_column("enrolments", sa.Column("retired", BIG))
    op.add_column("codes", sa.Column("retires", sa.Boolean))
    op.create_table(
        "poles",
        sa.Column("number", BIG, primary_key=True, autoincrement=False),
        sa.Column("sequence", BIG, nullable=False),
        sa.Column("has_called", sa.Boolean, nullable=False),
        sa.Column("successor", BIG),
    )
    op.create_index("ix_poles_sequence", "poles", ["sequence"], unique=True)
    # An RSU's number will do for its first sequence number: it is unique, and below every later one.
    op.execute(
        "INSERT INTO poles (number, sequence, has_called)"
        " SELECT number, number, false FROM enrolments WHERE role = 'rsu'"
    )

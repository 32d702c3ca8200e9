"""RSUs' health, names, retirement and faults by kind; a clone's sightings; and the pulse of `serve`."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "backend_5"
down_revision = "backend_4"


def upgrade() -> None:
    op.add_column("rsus", sa.Column("health", sa.Text))
    for name in ("reported", "reporting_since", "last_pc"):
        op.add_column("rsus", sa.Column(name, BIG))
    op.add_column("cases", sa.Column("sightings", sa.Text))
    op.create_table(
        "poles",
        sa.Column("number", BIG, primary_key=True, autoincrement=False),
        sa.Column("ca_sequence", BIG, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("certificate", sa.LargeBinary, nullable=False),
        sa.Column("enrolled", BIG, nullable=False),
        sa.Column("has_called", sa.Boolean, nullable=False),
        sa.Column("successor", BIG),
    )
    op.create_index("ix_poles_ca_sequence", "poles", ["ca_sequence"])
    op.create_index("ix_poles_has_called", "poles", ["has_called"])
    op.create_table(
        "retired_rsus",
        sa.Column("number", BIG, primary_key=True, autoincrement=False),
        sa.Column("time", BIG, nullable=False),
        sa.Column("by_ca", sa.Boolean, nullable=False),
    )
    op.create_table(
        "tasks",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("noted", BIG, nullable=False),
        sa.Column("succeeded", BIG, nullable=False),
        sa.Column("error", sa.Text),
    )
    op.create_table(
        "faults",
        sa.Column("rsu", BIG, primary_key=True),
        sa.Column("code", sa.Text, primary_key=True),
        sa.Column("sequence", BIG, nullable=False),
        sa.Column("total", BIG, nullable=False),
        sa.Column("cleared", BIG, nullable=False),
        sa.Column("first", BIG),
        sa.Column("last", BIG),
    )
    op.create_index("ix_faults_sequence", "faults", ["sequence"])
    # Earlier releases kept a count and the last code, and no time.
    copy = "INSERT INTO faults (rsu, code, sequence, total, cleared) SELECT number"
    op.execute(f"{copy}, 'unrecorded', 1, faults - 1, 0 FROM rsus WHERE faults > 1")
    op.execute(f"{copy}, last_fault, 2, 1, 0 FROM rsus WHERE faults > 0")
    op.drop_column("rsus", "faults")
    op.drop_column("rsus", "last_fault")

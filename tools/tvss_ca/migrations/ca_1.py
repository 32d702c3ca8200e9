"""The first tables."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG
from tvss_server.migrations import create_first_common_tables

revision = "ca_1"
down_revision = None


def upgrade() -> None:
    create_first_common_tables()
    op.create_table(
        "enrolments",
        sa.Column("number", BIG, primary_key=True, autoincrement=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("public", sa.LargeBinary, nullable=False),
        sa.Column("certificate", sa.LargeBinary, nullable=False),
        sa.Column("enrolled", BIG, nullable=False),
        sa.Column("expires", BIG, nullable=False),
        sa.Column("revoked", BIG),
        sa.Column("replaced", sa.Boolean, nullable=False),
        sa.Column("chain_window", BIG),
        sa.Column("chain_pair", sa.LargeBinary),
    )
    op.create_index("ix_enrolments_name", "enrolments", ["role", "name"])
    op.create_index("ix_enrolments_public", "enrolments", ["public"])
    op.create_table(
        "backend_secrets",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column("number", BIG, nullable=False),
    )
    op.create_table(
        "codes",
        sa.Column("digest", sa.LargeBinary, primary_key=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("latitude", sa.Integer),
        sa.Column("longitude", sa.Integer),
        sa.Column("max_reach", sa.Integer),
        sa.Column("replaces", BIG),
        sa.Column("expires", BIG, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("used_by", sa.LargeBinary),
    )
    op.create_index("ix_codes_expires", "codes", ["expires"])
    op.create_index("ix_codes_name", "codes", ["role", "name"])
    op.create_table(
        "revocations",
        sa.Column("sequence", BIG, primary_key=True, autoincrement=False),
        sa.Column("number", BIG, nullable=False),
        sa.Column("until", BIG, nullable=False),
        sa.Column("chain_window", BIG),
        sa.Column("chain_pair", sa.LargeBinary),
    )
    op.create_index("ix_revocations_number", "revocations", ["number"], unique=True)

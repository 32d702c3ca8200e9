"""The first tables."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG
from tvss_server.migrations import create_first_common_tables

revision = "backend_1"
down_revision = None


def upgrade() -> None:
    create_first_common_tables()
    op.create_table(
        "redemptions",
        sa.Column("slot", sa.LargeBinary, primary_key=True),
        sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
        sa.Column("pc_id", sa.LargeBinary, nullable=False),
        sa.Column("record", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_redemptions_pc_id", "redemptions", ["pc_id"])
    op.create_table(
        "rsus",
        sa.Column("number", BIG, primary_key=True, autoincrement=False),
        sa.Column("certificate", sa.LargeBinary, nullable=False),
        sa.Column("max_reach", sa.Integer, nullable=False),
        sa.Column("last_contact", BIG),
        sa.Column("faults", BIG, nullable=False, server_default="0"),
        sa.Column("last_fault", sa.Text),
        sa.Column("pcrl_content", sa.LargeBinary),
        sa.Column("pcrl_issued", BIG),
    )
    op.create_index("ix_rsus_max_reach", "rsus", ["max_reach"])
    op.create_table(
        "reports",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("opened", BIG, nullable=False),
        sa.Column("rsu", BIG, nullable=False),
        sa.Column("pc_id", sa.LargeBinary, nullable=False),
        sa.Column("pc_public", sa.LargeBinary, nullable=False),
        sa.Column("reporter", sa.LargeBinary),
        sa.Column("evidence", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_reports_opened", "reports", ["opened"])
    op.create_index("ix_reports_pc_id", "reports", ["pc_id"])
    op.create_index("ix_reports_reporter", "reports", ["reporter"])
    op.create_index("ix_reports_rsu", "reports", ["rsu"])
    op.create_table(
        "cases",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("opened", BIG, nullable=False),
        sa.Column("window", BIG, nullable=False),
        sa.Column("pc_id", sa.LargeBinary, nullable=False),
        sa.Column("pc_public", sa.LargeBinary, nullable=False),
        sa.Column("token", sa.LargeBinary),
    )
    op.create_index("ix_cases_opened", "cases", ["opened"])
    op.create_index("ix_cases_state", "cases", ["state"])
    op.create_table(
        "receipts",
        sa.Column("receipt", sa.LargeBinary, primary_key=True),
        sa.Column("ca_sequence", BIG, nullable=False),
    )
    op.create_index("ix_receipts_ca_sequence", "receipts", ["ca_sequence"])
    op.create_table(
        "revoked_rsus",
        sa.Column("number", BIG, primary_key=True, autoincrement=False),
        sa.Column("until", BIG, nullable=False),
    )
    op.create_table(
        "chains",
        sa.Column("receipt", sa.LargeBinary, primary_key=True),
        sa.Column("sequence", BIG, nullable=False),
        sa.Column("window", BIG, nullable=False),
        sa.Column("pair", sa.LargeBinary, nullable=False),
        sa.Column("until", BIG, nullable=False),
        sa.Column("watched_through", BIG, nullable=False),
    )
    op.create_index("ix_chains_sequence", "chains", ["sequence"], unique=True)
    op.create_index("ix_chains_until", "chains", ["until"])
    op.create_index("ix_chains_watched_through", "chains", ["watched_through"])
    op.create_table("watched", sa.Column("slot", sa.LargeBinary, primary_key=True))
    op.create_table(
        "listed",
        sa.Column("window", BIG, primary_key=True),
        sa.Column("entry", sa.LargeBinary, primary_key=True),
        sa.Column("latitude", sa.Integer, primary_key=True),
        sa.Column("longitude", sa.Integer, primary_key=True),
        sa.Column("reach", sa.Integer, primary_key=True),
    )

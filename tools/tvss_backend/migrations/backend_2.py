"""One case for each clone, tokens that were spent at two distant places, and shares of the reports."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "backend_2"
down_revision = "backend_1"


def upgrade() -> None:
    op.add_column("cases", sa.Column("rsus", sa.Text))
    op.add_column("cases", sa.Column("receipt", sa.LargeBinary))
    op.add_column("cases", sa.Column("merged_into", sa.Text))
    op.create_index("ix_cases_receipt", "cases", ["receipt"])
    op.add_column("reports", sa.Column("window", BIG))
    op.create_index("ix_reports_rsu_window", "reports", ["rsu", "window"])
    op.add_column("rsus", sa.Column("list_size", sa.Integer))
    op.create_table(
        "relocated",
        sa.Column("slot", sa.LargeBinary, primary_key=True),
        sa.Column("compared", sa.Boolean, nullable=False),
    )
    op.create_index("ix_relocated_compared", "relocated", ["compared"])

"""Reports and revoked PCs cross between the backends of one CA."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "backend_9"
down_revision = "backend_8"


def upgrade() -> None:
    op.create_table(
        "peers",
        sa.Column("public", sa.LargeBinary, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("in_service", sa.Boolean, nullable=False),
        sa.Column("blocked", sa.Boolean, nullable=False),
        sa.Column("read", BIG, nullable=False),
        sa.Column("acknowledged", BIG, nullable=False),
        sa.Column("label", sa.LargeBinary),
        sa.Column("heard", BIG),
        sa.Column("dropped", BIG, nullable=False),
        sa.Column("last_dropped", sa.Text),
    )
    op.create_table(
        "letters",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("sequence", BIG, nullable=False),
        sa.Column("recipient", sa.LargeBinary),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
        sa.Column("written", BIG, nullable=False),
        sa.Column("expires", BIG, nullable=False),
    )
    op.create_index("ix_letters_sequence", "letters", ["sequence"], unique=True)
    op.create_index("ix_letters_expires", "letters", ["expires"])
    op.create_table(
        "referrals",
        sa.Column("peer", sa.LargeBinary, primary_key=True),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("rsu", BIG, nullable=False),
        sa.Column("opened", BIG, nullable=False),
        sa.Column("received", BIG),
        sa.Column("fate", sa.Text),
        sa.Column("report", sa.Text),
        sa.Column("reason", sa.Text),
        sa.Column("told", sa.Text),
    )
    op.create_index("ix_referrals_opened", "referrals", ["opened"])
    op.create_index("ix_referrals_report", "referrals", ["report"])
    op.create_table(
        "foreign_pcs",
        sa.Column("slot", sa.LargeBinary, primary_key=True),
        sa.Column("peer", sa.LargeBinary, primary_key=True),
        sa.Column("record", sa.LargeBinary, primary_key=True),
        sa.Column("is_listed", sa.Boolean, nullable=False),
    )
    op.create_index("ix_foreign_pcs_is_listed", "foreign_pcs", ["is_listed"])
    op.add_column("cases", sa.Column("referral", sa.LargeBinary))
    op.add_column("cases", sa.Column("answers", sa.Text))
    op.add_column("cases", sa.Column("referred_by", sa.Text))

"""The CA carries sealed bundles between backends."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "ca_4"
down_revision = "ca_3"


def upgrade() -> None:
    op.create_table(
        "bundles",
        sa.Column("sender", BIG, primary_key=True),
        sa.Column("recipient", BIG, primary_key=True),
        sa.Column("label", sa.LargeBinary, nullable=False),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
    )

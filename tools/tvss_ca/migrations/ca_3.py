"""Each revocation knows the token that led to it. A CA that is upgraded gives no blanks until told to."""

import sqlalchemy as sa
from alembic import op

revision = "ca_3"
down_revision = "ca_2"


def upgrade() -> None:
    op.add_column("revocations", sa.Column("cause", sa.LargeBinary))
    # Backends of earlier releases would take a blank for an RSU, even a revoked RSU's.
    op.execute("INSERT INTO state (name, value) VALUES ('blanks', '0')")

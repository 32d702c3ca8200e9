"""Which RSUs serve vehicles over IP, since such a vehicle need not have been near them."""

import sqlalchemy as sa
from alembic import op

revision = "backend_8"
down_revision = "backend_7"


def upgrade() -> None:
    op.add_column("rsus", sa.Column("serves_online", sa.Boolean))

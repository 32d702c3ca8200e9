"""Each listed PC says which way its vehicle was going."""

import sqlalchemy as sa
from alembic import op

revision = "backend_4"
down_revision = "backend_3"


def upgrade() -> None:
    op.add_column("listed", sa.Column("heading", sa.Integer))

"""Each listed PC names its issuer and its token, and where its vehicle was last seen."""

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG

revision = "backend_3"
down_revision = "backend_2"

_KEPT = '"window", entry, latitude, longitude, reach'


def upgrade() -> None:
    op.execute(f"CREATE TABLE listed_before AS SELECT {_KEPT} FROM listed")
    op.drop_table("listed")
    op.create_table(
        "listed",
        sa.Column("window", BIG, primary_key=True),
        sa.Column("entry", sa.LargeBinary, primary_key=True),
        sa.Column("rsu", BIG, primary_key=True, server_default="0"),
        sa.Column("latitude", sa.Integer, primary_key=True),
        sa.Column("longitude", sa.Integer, primary_key=True),
        sa.Column("reach", sa.Integer, primary_key=True),
        sa.Column("token", sa.LargeBinary),
        sa.Column("seen_latitude", sa.Integer),
        sa.Column("seen_longitude", sa.Integer),
        sa.Column("seen_at", BIG),
    )
    op.execute(f"INSERT INTO listed ({_KEPT}) SELECT {_KEPT} FROM listed_before")
    op.drop_table("listed_before")

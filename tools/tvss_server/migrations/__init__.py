"""Alembic's environment. Each server keeps its own revisions, which never change once released."""

from __future__ import annotations

import sqlalchemy as sa
from alembic import op

from tvss_server.database import BIG


def create_first_common_tables() -> None:
    op.create_table(
        "state", sa.Column("name", sa.Text, primary_key=True), sa.Column("value", sa.Text, nullable=False)
    )
    op.create_table(
        "audit",
        sa.Column("sequence", BIG, primary_key=True, autoincrement=False),
        sa.Column("time", BIG, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("actor", "action", "subject", "reason")),
    )

"""The CA's tables and settings. No column can hold a PC, or where a vehicle was."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa

from tvss_server.database import BIG
from tvss_server.service import Service, Setting, duration, whole_number

ROLES = ("vehicle", "rsu", "backend")
MAX_HORIZON = 8000  # windows; a grant of them all still fits the 1 MiB that a box accepts
MAX_BLANKS = 10_000_000
MAX_OPENINGS = 100_000

TABLES = sa.MetaData()

enrolments = sa.Table(
    "enrolments",
    TABLES,
    sa.Column("number", BIG, primary_key=True, autoincrement=False),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("public", sa.LargeBinary, nullable=False, index=True),
    sa.Column("certificate", sa.LargeBinary, nullable=False),  # the latest
    sa.Column("enrolled", BIG, nullable=False),
    sa.Column("expires", BIG, nullable=False),
    sa.Column("revoked", BIG),
    sa.Column("retired", BIG),  # an RSU's end of service, which puts it on no list
    sa.Column("replaced", sa.Boolean, nullable=False),  # its name has been enrolled again
    sa.Column("chain_window", BIG),  # a vehicle's one pair, and the window that it belongs to
    sa.Column("chain_pair", sa.LargeBinary),
    sa.Index("ix_enrolments_name", "role", "name"),
)

# The SHA-256 of the secret with which each backend calls.
backend_secrets = sa.Table(
    "backend_secrets",
    TABLES,
    sa.Column("digest", sa.LargeBinary, primary_key=True),
    sa.Column("number", BIG, nullable=False),
)

codes = sa.Table(
    "codes",
    TABLES,
    sa.Column("digest", sa.LargeBinary, primary_key=True),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("latitude", sa.Integer),
    sa.Column("longitude", sa.Integer),
    sa.Column("max_reach", sa.Integer),
    sa.Column("replaces", BIG),  # the one enrolment that it may end
    sa.Column("retires", sa.Boolean),  # that one, where it would otherwise revoke it
    sa.Column("expires", BIG, nullable=False, index=True),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("used_by", sa.LargeBinary),
    sa.Index("ix_codes_name", "role", "name"),
)

# What backends follow. A number here may have no enrolment, if a restore lost that or it is a decoy.
revocations = sa.Table(
    "revocations",
    TABLES,
    sa.Column("sequence", BIG, primary_key=True, autoincrement=False),
    sa.Column("number", BIG, nullable=False, index=True, unique=True),
    sa.Column("until", BIG, nullable=False),  # a chain's last window, or the time at which an RSU's ends
    sa.Column("chain_window", BIG),
    sa.Column("chain_pair", sa.LargeBinary),
    sa.Column("cause", sa.LargeBinary),  # a keyed hash, by which the token that led to it is known again
)

# The RSUs, as backends follow them. Each change gives a row a new sequence number.
poles = sa.Table(
    "poles",
    TABLES,
    sa.Column("number", BIG, primary_key=True, autoincrement=False),
    sa.Column("sequence", BIG, nullable=False, index=True, unique=True),
    sa.Column("has_called", sa.Boolean, nullable=False),  # any backend
    sa.Column("successor", BIG),
)

# The latest that each backend has left for each other one; see relay.py.
bundles = sa.Table(
    "bundles",
    TABLES,
    sa.Column("sender", BIG, primary_key=True),
    sa.Column("recipient", BIG, primary_key=True),
    sa.Column("label", sa.LargeBinary, nullable=False),
    sa.Column("sealed", sa.LargeBinary, nullable=False),
)

SERVICE = Service(
    program="tvss-ca",
    port=8440,
    tables=TABLES,
    migrations=Path(__file__).with_name("migrations"),
    revision="ca_4",
    settings=(
        Setting("horizon", whole_number(1, MAX_HORIZON), "3360", "WINDOWS", "how far ahead tokens are given"),
        Setting("vehicle_validity", duration, "1095d", "TIME", "how long an EC lasts"),
        Setting("rsu_validity", duration, "90d", "TIME", "how long an RSU's certificate lasts"),
        Setting("backend_validity", duration, "30d", "TIME", "how long a backend's certificate lasts"),
        Setting("evidence_age", duration, "30d", "TIME", "how long after its window a token can revoke"),
        Setting("code_validity", duration, "14d", "TIME", "how long a one-time code lasts"),
        Setting("blanks", whole_number(0, MAX_BLANKS), "100000", "COUNT", "blanks for one RSU in an epoch"),
        Setting(
            "openings", whole_number(0, MAX_OPENINGS), "200", "COUNT", "PCs that a backend opens in a day"
        ),
    ),
)

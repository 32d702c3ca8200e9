"""The backend's tables and settings. No column can hold an EC or a vehicle's number.

A slot is a token's window, as four bytes, and then its tag, which a sealed record shows too. Slots sort by
age, so old rows go as a range.
"""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa

from tvss.pki.sealed_record import record_tag
from tvss_server.database import BIG
from tvss_server.service import Service, Setting, duration, whole_number, yes_or_no

KNOWN_RSUS = 65_536  # that one copy keeps in memory

TABLES = sa.MetaData()

# Stored unverified. The fingerprint covers the whole record, so a forgery cannot take a true one's place.
redemptions = sa.Table(
    "redemptions",
    TABLES,
    sa.Column("slot", sa.LargeBinary, primary_key=True),
    sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
    sa.Column("pc_id", sa.LargeBinary, nullable=False),
    sa.Column("record", sa.LargeBinary, nullable=False),
)

# Records that nothing has opened. One that is opened moves to `redemptions`, under the same slot.
sealed = sa.Table(
    "sealed",
    TABLES,
    sa.Column("slot", sa.LargeBinary, primary_key=True),
    sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
    sa.Column("look", sa.LargeBinary, nullable=False),
    sa.Column("rsu", BIG, nullable=False),  # which uploaded it
    sa.Column("record", sa.LargeBinary, nullable=False),
)

# The slot for a clue, which is a redemption's PC id or a sealed record's `look`. An index would do on one
# database, but only a table can be sharded by a key of its own. A pointer may outlive its record.
pointers = sa.Table(
    "pointers",
    TABLES,
    sa.Column("window", BIG, primary_key=True),
    sa.Column("clue", sa.LargeBinary, primary_key=True),
    sa.Column("slot", sa.LargeBinary, primary_key=True),
    sqlite_with_rowid=False,
)

rsus = sa.Table(
    "rsus",
    TABLES,
    sa.Column("number", BIG, primary_key=True, autoincrement=False),
    sa.Column("certificate", sa.LargeBinary, nullable=False),
    sa.Column("max_reach", sa.Integer, nullable=False, index=True),
    sa.Column("last_contact", BIG),
    sa.Column("list_size", sa.Integer),  # the entries in its latest list
    sa.Column("health", sa.Text),  # JSON: how it said it was, at the time `reported`
    sa.Column("reported", BIG),
    sa.Column("reporting_since", BIG),
    sa.Column("last_pc", BIG),
    sa.Column("seals", sa.Boolean),  # true once it has uploaded a sealed record
    sa.Column("serves_online", sa.Boolean),  # true once it has uploaded as an online RSU
)

# What each RSU has done wrong, by kind; see faults.py.
faults = sa.Table(
    "faults",
    TABLES,
    sa.Column("rsu", BIG, primary_key=True),
    sa.Column("code", sa.Text, primary_key=True),
    sa.Column("sequence", BIG, nullable=False, index=True),
    sa.Column("total", BIG, nullable=False),
    sa.Column("cleared", BIG, nullable=False),
    sa.Column("first", BIG),  # since it was last clear
    sa.Column("last", BIG),
)

# Every RSU that the CA has enrolled, for whichever backend.
poles = sa.Table(
    "poles",
    TABLES,
    sa.Column("number", BIG, primary_key=True, autoincrement=False),
    sa.Column("ca_sequence", BIG, nullable=False, index=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("certificate", sa.LargeBinary, nullable=False),
    sa.Column("enrolled", BIG, nullable=False),
    sa.Column("has_called", sa.Boolean, nullable=False, index=True),  # any backend, as far as the CA knows
    sa.Column("successor", BIG),
)

retired_rsus = sa.Table(
    "retired_rsus",
    TABLES,
    sa.Column("number", BIG, primary_key=True, autoincrement=False),
    sa.Column("time", BIG, nullable=False),
    sa.Column("by_ca", sa.Boolean, nullable=False),
)

# How the background tasks of `serve` fare; see pulse.py.
tasks = sa.Table(
    "tasks",
    TABLES,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("noted", BIG, nullable=False),
    sa.Column("succeeded", BIG, nullable=False),
    sa.Column("error", sa.Text),
)

# What waits for the operator: a vehicle's report, a clone that only distance shows, or a peer's referral.
reports = sa.Table(
    "reports",
    TABLES,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),  # misbehaviour, distance, referral
    sa.Column("state", sa.Text, nullable=False),  # open, accepted, dismissed
    sa.Column("opened", BIG, nullable=False, index=True),
    sa.Column("rsu", BIG, nullable=False, index=True),
    sa.Column("pc_id", sa.LargeBinary, nullable=False, index=True),
    sa.Column("pc_public", sa.LargeBinary, nullable=False),
    sa.Column("reporter", sa.LargeBinary, index=True),
    sa.Column("evidence", sa.LargeBinary, nullable=False),  # a report, two redemptions or a message
    sa.Column("window", BIG),  # the reporter's
    sa.Index("ix_reports_rsu_window", "rsu", "window"),
)

# Decisions to revoke.
cases = sa.Table(
    "cases",
    TABLES,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("cause", sa.Text, nullable=False),  # clone, misbehaviour
    sa.Column("state", sa.Text, nullable=False, index=True),  # see cases.py
    sa.Column("opened", BIG, nullable=False, index=True),
    sa.Column("window", BIG, nullable=False),
    sa.Column("pc_id", sa.LargeBinary, nullable=False),
    sa.Column("pc_public", sa.LargeBinary, nullable=False),
    sa.Column("token", sa.LargeBinary),
    sa.Column("rsus", sa.Text),  # the numbers of the RSUs behind it, with spaces between
    sa.Column("receipt", sa.LargeBinary, index=True),
    sa.Column("merged_into", sa.Text),  # an earlier case of the same clone, which stands for this one
    sa.Column("sightings", sa.Text),  # JSON: where and when a clone spent its token
    sa.Column("pseudonym", sa.LargeBinary),  # a PC that was listed before its redemption was found
    sa.Column("openings", sa.LargeBinary),  # of that PC's record, from the CA
    sa.Column("referral", sa.LargeBinary),  # CBOR: what we send a peer that has the PC's seller
    sa.Column("answers", sa.Text),  # JSON, by the peer's fingerprint, once they have been asked
    sa.Column("referred_by", sa.Text),  # the name of the peer whose referral opened it
)

# Tokens that were spent at two distant places, though one vehicle could have been at both.
relocated = sa.Table(
    "relocated",
    TABLES,
    sa.Column("slot", sa.LargeBinary, primary_key=True),
    sa.Column("compared", sa.Boolean, nullable=False, index=True),
)

# Every revocation that the CA has told us of, kept for good in case the CA loses it.
receipts = sa.Table(
    "receipts",
    TABLES,
    sa.Column("receipt", sa.LargeBinary, primary_key=True),
    sa.Column("ca_sequence", BIG, nullable=False, index=True),
)

revoked_rsus = sa.Table(
    "revoked_rsus",
    TABLES,
    sa.Column("number", BIG, primary_key=True, autoincrement=False),
    sa.Column("until", BIG, nullable=False),
)

# The TBL.
chains = sa.Table(
    "chains",
    TABLES,
    sa.Column("receipt", sa.LargeBinary, primary_key=True),
    sa.Column("sequence", BIG, nullable=False, index=True, unique=True),
    sa.Column("window", BIG, nullable=False),
    sa.Column("pair", sa.LargeBinary, nullable=False),
    sa.Column("until", BIG, nullable=False, index=True),
    sa.Column("watched_through", BIG, nullable=False, index=True),
)

# The revoked tokens that an RSU with an old TBL could still be accepting.
watched = sa.Table(
    "watched",
    TABLES,
    sa.Column("slot", sa.LargeBinary, primary_key=True),
    sa.Column("token", sa.LargeBinary, nullable=False),  # its id
)

# Revoked PCs, each with its issuer, the area that it is good in, and where its vehicle last spent a token.
listed = sa.Table(
    "listed",
    TABLES,
    sa.Column("window", BIG, primary_key=True),
    sa.Column("entry", sa.LargeBinary, primary_key=True),
    sa.Column("rsu", BIG, primary_key=True, server_default="0"),  # 0 if release 0.1.0 listed it
    sa.Column("latitude", sa.Integer, primary_key=True),
    sa.Column("longitude", sa.Integer, primary_key=True),
    sa.Column("reach", sa.Integer, primary_key=True),
    sa.Column("token", sa.LargeBinary),  # its id
    sa.Column("seen_latitude", sa.Integer),
    sa.Column("seen_longitude", sa.Integer),
    sa.Column("seen_at", BIG),
    sa.Column("heading", sa.Integer),  # degrees from north, on its way there
    sa.Column("sequence", BIG, index=True),  # of the change to the lists that last touched it
)

# When a PCRL with this content was first signed.
editions = sa.Table(
    "editions",
    TABLES,
    sa.Column("fingerprint", sa.LargeBinary, primary_key=True),
    sa.Column("issued", BIG, nullable=False, index=True),
)

# The CA's other backends; see roaming.py.
peers = sa.Table(
    "peers",
    TABLES,
    sa.Column("public", sa.LargeBinary, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("in_service", sa.Boolean, nullable=False),
    sa.Column("blocked", sa.Boolean, nullable=False),
    sa.Column("read", BIG, nullable=False),  # the last of its letters that we have taken
    sa.Column("acknowledged", BIG, nullable=False),  # the last of ours that it has
    sa.Column("label", sa.LargeBinary),  # of the bundle that said so
    sa.Column("heard", BIG),
    sa.Column("dropped", BIG, nullable=False),
    sa.Column("last_dropped", sa.Text),
)

letters = sa.Table(
    "letters",
    TABLES,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("sequence", BIG, nullable=False, index=True, unique=True),
    sa.Column("recipient", sa.LargeBinary),  # null for every peer
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Column("written", BIG, nullable=False),
    sa.Column("expires", BIG, nullable=False, index=True),
)

# The cases that peers have asked us about. One PC's case has the same id at every backend.
referrals = sa.Table(
    "referrals",
    TABLES,
    sa.Column("peer", sa.LargeBinary, primary_key=True),
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("rsu", BIG, nullable=False),  # the seller, as the peer says
    sa.Column("opened", BIG, nullable=False, index=True),
    sa.Column("received", BIG),  # when the evidence followed the question
    sa.Column("fate", sa.Text),  # accepted, held, too_old, too_many
    sa.Column("report", sa.Text, index=True),  # that holds it for our operator
    sa.Column("reason", sa.Text),
    sa.Column("told", sa.Text),  # our last answer
)

# Redemptions that peers say are of revoked vehicles.
foreign_pcs = sa.Table(
    "foreign_pcs",
    TABLES,
    sa.Column("slot", sa.LargeBinary, primary_key=True),
    sa.Column("peer", sa.LargeBinary, primary_key=True),
    sa.Column("record", sa.LargeBinary, primary_key=True),
    sa.Column("is_listed", sa.Boolean, nullable=False, index=True),
)

SERVICE = Service(
    program="tvss-backend",
    port=8441,
    tables=TABLES,
    migrations=Path(__file__).with_name("migrations"),
    revision="backend_9",
    settings=(
        Setting("retention", duration, "7d", "TIME", "how long redemptions and reports are kept"),
        Setting(
            "hold_distance", yes_or_no, "no", "yes|no", "hold clones that only distance shows for review"
        ),
        Setting("idle_after", duration, "1d", "TIME", "how long an RSU may issue no PC before it is idle"),
        Setting(
            "referrals",
            whole_number(0, 100_000),
            "20",
            "COUNT",
            "referrals from one backend that need no review, a day",
        ),
    ),
)


def slot_of(window: int, token_id: bytes = b"") -> bytes:
    """With no id, the first of that window."""
    return max(window, 0).to_bytes(4, "big") + (token_id and record_tag(window, token_id))

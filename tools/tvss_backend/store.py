"""The redemptions table. The two statements that every upload runs are written out for each database."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from hashlib import sha256

import sqlalchemy as sa

from tvss.pki.redemption import Redemption
from tvss_backend.service import redemptions, slot_of

Row = tuple[bytes, bytes, bytes, bytes]

_INSERT = "INSERT INTO redemptions (slot, fingerprint, pc_id, record) {} ON CONFLICT DO NOTHING"
_INSERT_SQLITE = _INSERT.format("VALUES (?, ?, ?, ?)")
_INSERT_POSTGRESQL = _INSERT.format(
    "SELECT * FROM unnest(%b::bytea[], %b::bytea[], %b::bytea[], %b::bytea[])"
)
# A subquery for each slot takes the index even before the planner has statistics for a new table.
_NOTABLE = """WITH batch(slot) AS ({}) SELECT slot FROM batch
    WHERE (SELECT count(*) FROM redemptions r WHERE r.slot = batch.slot) > 1
    OR (SELECT count(*) FROM watched w WHERE w.slot = batch.slot) > 0"""


def slot(redemption: Redemption) -> bytes:
    return slot_of(redemption.claim.token.window, redemption.claim.token.id)


def row(redemption: Redemption, raw: bytes) -> Row:
    return slot(redemption), sha256(raw).digest()[:16], redemption.claim.pc_id, raw


def add(connection: sa.Connection, rows: Iterable[Row]) -> None:
    ordered = sorted(set(rows))  # so that two copies with the same rows cannot deadlock
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(_INSERT_SQLITE, ordered)
    else:
        connection.exec_driver_sql(_INSERT_POSTGRESQL, tuple(map(list, zip(*ordered))))


def notable(connection: sa.Connection, slots: Collection[bytes]) -> list[bytes]:
    """Those that have been spent more than once, or belong to a revoked chain."""
    if connection.dialect.name == "sqlite":
        values = "VALUES " + ",".join(["(?)"] * len(slots))
        return list(connection.exec_driver_sql(_NOTABLE.format(values), tuple(slots)).scalars())
    query = _NOTABLE.format("SELECT unnest(%b::bytea[])")
    return list(connection.exec_driver_sql(query, (list(slots),)).scalars())


def in_slots(connection: sa.Connection, slots: Sequence[bytes]) -> list[Redemption]:
    return _where(connection, redemptions.c.slot.in_(slots))


def of_pc(connection: sa.Connection, pc_id: bytes) -> list[Redemption]:
    return _where(connection, redemptions.c.pc_id == pc_id)


def _where(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[Redemption]:
    records = connection.scalars(sa.select(redemptions.c.record).where(condition))
    return sorted(map(Redemption.parse, records), key=lambda redemption: (redemption.time, redemption.raw))


def remove(connection: sa.Connection, redemption: Redemption) -> bool:
    its_slot, fingerprint, _, _ = row(redemption, redemption.raw)
    statement = redemptions.delete().where(
        redemptions.c.slot == its_slot, redemptions.c.fingerprint == fingerprint
    )
    return bool(connection.execute(statement).rowcount)

"""Stored records, clear and sealed. What every upload runs is written out for each database."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from hashlib import sha256
from typing import Any

import sqlalchemy as sa

from tvss.pki.redemption import Redemption
from tvss.pki.sealed_record import SealedRecord
from tvss_backend.service import redemptions, sealed, slot_of

Row = tuple[bytes, bytes, bytes, bytes]
SealedRow = tuple[bytes, bytes, bytes, int, bytes]

# A subquery for each slot takes the index even before the planner has statistics for a new table.
_NOTABLE = """WITH batch(slot) AS ({}) SELECT slot FROM batch
    WHERE (SELECT count(*) FROM redemptions r WHERE r.slot = batch.slot)
        + (SELECT count(*) FROM sealed s WHERE s.slot = batch.slot) > 1
    OR (SELECT count(*) FROM watched w WHERE w.slot = batch.slot) > 0"""


def slot(redemption: Redemption) -> bytes:
    return slot_of(redemption.claim.token.window, redemption.claim.token.id)


def row(redemption: Redemption, raw: bytes) -> Row:
    return slot(redemption), sha256(raw).digest()[:16], redemption.claim.pc_id, raw


def sealed_row(record: SealedRecord, raw: bytes, uploader: int) -> SealedRow:
    """A restarted RSU may seal a record again under another key, so the fingerprint leaves that out."""
    fingerprint = sha256(uploader.to_bytes(4, "big") + record.x + record.y + record.body).digest()[:16]
    return slot_of(record.window) + record.tag, fingerprint, record.look, uploader, raw


def add(connection: sa.Connection, rows: Collection[Row]) -> None:
    _insert(connection, redemptions, rows)


def add_sealed(connection: sa.Connection, rows: Collection[SealedRow]) -> None:
    _insert(connection, sealed, rows)


def _insert(connection: sa.Connection, table: sa.Table, rows: Collection[tuple[Any, ...]]) -> None:
    if not rows:
        return
    ordered = sorted(set(rows))  # so that two copies with the same rows cannot deadlock
    statement = f"INSERT INTO {table.name} ({', '.join(table.c.keys())}) {{}} ON CONFLICT DO NOTHING"
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql(statement.format(f"VALUES ({', '.join('?' * len(table.c))})"), ordered)
    else:
        arrays = ", ".join(
            "%b::bytea[]" if isinstance(value, bytes) else "%b::int8[]" for value in ordered[0]
        )
        columns = tuple(map(list, zip(*ordered)))
        connection.exec_driver_sql(statement.format(f"SELECT * FROM unnest({arrays})"), columns)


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

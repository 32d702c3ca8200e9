"""Stored records, clear and sealed. What every upload runs is written out for each database."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Sequence
from hashlib import sha256

import sqlalchemy as sa

from tvss.pki.redemption import Redemption
from tvss.pki.sealed_record import SealedRecord
from tvss_backend.service import pointers, redemptions, sealed, slot_of
from tvss_server.database import Database, insert_rows

Row = tuple[bytes, bytes, bytes, bytes]
SealedRow = tuple[bytes, bytes, bytes, int, bytes]

# PostgreSQL has functions in their place, which a migration makes and sharding replaces.
_SPENT = """WITH batch(slot) AS (VALUES {}) SELECT slot FROM batch
    WHERE (SELECT count(*) FROM redemptions r WHERE r.slot = batch.slot)
        + (SELECT count(*) FROM sealed s WHERE s.slot = batch.slot) >= ?"""
_NOTABLE = _SPENT + " OR EXISTS (SELECT 1 FROM watched w WHERE w.slot = batch.slot)"
_POINTED_TO = {
    "sqlite": """SELECT slot FROM pointers WHERE "window" IN (SELECT value FROM json_each(?)) AND clue = ?""",
    "postgresql": """SELECT slot FROM pointers WHERE "window" = ANY(%b::int8[]) AND clue = %b""",
}


class Batch:
    """Records on their way to the database."""

    def __init__(self) -> None:
        self.clear: list[Row] = []
        self.sealed: list[SealedRow] = []

    def __len__(self) -> int:
        return len(self.clear) + len(self.sealed)

    def extend(self, other: Batch) -> None:
        self.clear += other.clear
        self.sealed += other.sealed

    def slots(self) -> set[bytes]:
        return {row[0] for row in self.clear} | {row[0] for row in self.sealed}


def slot(redemption: Redemption) -> bytes:
    return slot_of(redemption.claim.token.window, redemption.claim.token.id)


def row(redemption: Redemption, raw: bytes) -> Row:
    return slot(redemption), sha256(raw).digest()[:16], redemption.claim.pc_id, raw


def sealed_row(record: SealedRecord, raw: bytes, uploader: int) -> SealedRow:
    """A restarted RSU may seal a record again under another key, so the fingerprint leaves that out."""
    fingerprint = sha256(uploader.to_bytes(4, "big") + record.x + record.y + record.body).digest()[:16]
    return slot_of(record.window) + record.tag, fingerprint, record.look, uploader, raw


def commit(database: Database, batch: Batch) -> set[bytes]:
    """Returns the notable slots: those that have been spent more than once, or belong to a revoked chain."""
    with database.write(exclusive=False) as connection:
        point_to(connection, [*batch.clear, *batch.sealed])
        add(connection, batch.clear)
        insert_rows(connection, sealed, sorted(batch.sealed))
    # We look only after committing. So of two copies that each hold one half of a clone, or a revocation and
    # a redemption of it, at least one sees both.
    with database.read() as connection:
        if connection.dialect.name == "sqlite":
            return _among(connection, _NOTABLE, batch.slots(), 2)
        return set(
            connection.exec_driver_sql("SELECT notable(%b::bytea[])", (list(batch.slots()),)).scalars()
        )


def add(connection: sa.Connection, rows: Iterable[Row]) -> None:
    """Shards commit one by one. Unless the caller will try again after a failure, commit `point_to` first."""
    insert_rows(connection, redemptions, sorted(rows))  # in order, so that two copies cannot deadlock


def point_to(connection: sa.Connection, rows: Iterable[Row | SealedRow]) -> None:
    insert_rows(connection, pointers, sorted((int.from_bytes(r[0][:4], "big"), r[2], r[0]) for r in rows))


def spent(connection: sa.Connection, slots: Collection[bytes]) -> set[bytes]:
    """Those that have a record. Each shard is asked only about its own."""
    if connection.dialect.name == "sqlite":
        return _among(connection, _SPENT, slots, 1)
    return set(connection.exec_driver_sql("SELECT spent(%b::bytea[], 1)", (list(slots),)).scalars())


def _among(connection: sa.Connection, query: str, slots: Collection[bytes], times: int) -> set[bytes]:
    values = ",".join(["(?)"] * len(slots))
    return set(connection.exec_driver_sql(query.format(values), (*slots, times)).scalars())


def pointed_to(connection: sa.Connection, clue: bytes, windows: Iterable[int]) -> list[bytes]:
    """The slots that may hold a record with this PC id or `look`. It asks one shard."""
    dialect, among = connection.dialect.name, list(windows)
    values = (json.dumps(among) if dialect == "sqlite" else among, clue)
    return list(connection.exec_driver_sql(_POINTED_TO[dialect], values).scalars())


def in_slots(connection: sa.Connection, slots: Sequence[bytes]) -> list[Redemption]:
    query = sa.select(redemptions.c.record).where(redemptions.c.slot.in_(slots))
    found = map(Redemption.parse, connection.scalars(query) if slots else ())
    return sorted(found, key=lambda redemption: (redemption.time, redemption.raw))


def of_pc(connection: sa.Connection, pc_id: bytes, windows: Iterable[int]) -> list[Redemption]:
    return [r for r in in_slots(connection, pointed_to(connection, pc_id, windows)) if r.claim.pc_id == pc_id]


def remove(connection: sa.Connection, redemption: Redemption) -> bool:
    its_slot, fingerprint, _, _ = row(redemption, redemption.raw)
    statement = redemptions.delete().where(
        redemptions.c.slot == its_slot, redemptions.c.fingerprint == fingerprint
    )
    return bool(connection.execute(statement).rowcount)

"""Opening sealed records, which takes their token's id. An opened one is a redemption like any other.

The id comes from a second redemption of the token, from a revoked vehicle's chain, or from the CA's opening
of one PC. A record that does not open to what it claimed is deleted, and its RSU flagged.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.pki.opening import Opening
from tvss.pki.sealed_record import SealedRecord
from tvss_backend import evidence, faults, roster, store
from tvss_backend.backend import Backend
from tvss_backend.service import sealed, watched
from tvss_server.database import lock

MAX_PER_RSU = 16  # records of one token that are kept


class _Stored(NamedTuple):
    slot: bytes
    fingerprint: bytes
    rsu: int
    record: SealedRecord


def _where(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[_Stored]:
    rows = connection.execute(sealed.select().where(condition).order_by(sealed.c.fingerprint))
    return [_Stored(row.slot, row.fingerprint, row.rsu, SealedRecord.parse(row.record)) for row in rows]


def open_slots(backend: Backend, slots: Sequence[bytes]) -> None:
    """Opens all that what we hold already can open."""
    by_slot: dict[bytes, list[_Stored]] = {}
    with backend.database.read() as connection:
        for stored in _where(connection, sealed.c.slot.in_(slots)):
            by_slot.setdefault(stored.slot, []).append(stored)
        if not by_slot:
            return
        ids = {
            row.slot: row.token
            for row in connection.execute(watched.select().where(watched.c.slot.in_(by_slot)))
        }
        ids |= {store.slot(r): r.claim.token.id for r in store.in_slots(connection, list(by_slot))}
    opened, false, surplus = [], [], []
    for slot, of_token in by_slot.items():
        shares = _by_rsu(of_token)
        token_id = ids.get(slot) or _solve(shares)
        if token_id:
            opened += [(stored, token_id) for stored in of_token]
            continue
        for share in shares:
            # An honest RSU's two points would have given the id.
            false += share if len(_points(share)) > 1 else []
            surplus += share[MAX_PER_RSU:]
    _move(backend, opened, false, surplus)


def open_pc(backend: Backend, window: int, openings: Iterable[Opening]) -> None:
    """Opens the records that the CA's openings find, and with each the others of its token."""
    by_look = {opening.look: opening for opening in openings}
    with backend.database.read() as connection:
        slots = [slot for look in by_look for slot in store.pointed_to(connection, look, [window])]
        found = _where(connection, sealed.c.slot.in_(slots) & sealed.c.look.in_(by_look)) if slots else []
    if found:
        _move(backend, [(stored, by_look[stored.record.look].cover(stored.record.box)) for stored in found])
        open_slots(backend, [stored.slot for stored in found])


def _by_rsu(of_token: Iterable[_Stored]) -> list[list[_Stored]]:
    shares: dict[int, list[_Stored]] = {}
    for stored in of_token:
        shares.setdefault(stored.rsu, []).append(stored)
    return list(shares.values())


def _points(share: Iterable[_Stored]) -> list[SealedRecord]:
    return list({(stored.record.x, stored.record.y): stored.record for stored in share}.values())


def _solve(shares: Iterable[list[_Stored]]) -> bytes | None:
    """Two points from each RSU are enough, so no RSU can hide others' behind its own or make this slow."""
    points = [point for share in shares for point in _points(share)[:2]]
    return next(filter(None, (a.token_id_with(b) for a, b in combinations(points, 2))), None)


def _lock_slots(connection: sa.Connection, slots: Iterable[bytes]) -> None:
    """Two copies that each took half of a clone both open it, and a shard would fail the second write."""
    for slot in sorted(slots):
        lock(connection, slot.hex())


def _move(
    backend: Backend,
    opened: Sequence[tuple[_Stored, bytes]],
    false: Sequence[_Stored] = (),
    surplus: Sequence[_Stored] = (),
) -> None:
    """In one write, so that whoever looks in both tables finds each record."""
    if not (opened or false or surplus):
        return
    verdicts = [(stored, Reason.BAD_SEAL.value) for stored in false]
    rows = []
    for stored, token_id in opened:
        try:
            redemption = stored.record.open(token_id)
            outcome = (
                evidence.judge(backend, redemption) if redemption.rsu.number == stored.rsu else "another_rsu"
            )
        except Refused as refusal:
            outcome = refusal.reason.value
        if outcome == "redemption":
            rows.append(store.row(redemption, redemption.raw))
        verdicts.append((stored, outcome))
    slots = {stored.slot for stored, _ in verdicts} | {stored.slot for stored in surplus}
    with backend.database.write(exclusive=False) as connection:
        _lock_slots(connection, slots)
        store.point_to(connection, rows)
    # Every retry at a second RSU comes this way, and only a flag needs the lock that all copies share.
    is_anyone_at_fault = any(outcome not in evidence.NO_FAULT for _, outcome in verdicts)
    with backend.database.write(exclusive=is_anyone_at_fault) as connection:
        _lock_slots(connection, slots)
        store.add(connection, rows)
        for stored, outcome in [*verdicts, *((stored, "too_many") for stored in surplus)]:
            delete = sealed.delete().filter_by(slot=stored.slot, fingerprint=stored.fingerprint)
            if connection.execute(delete).rowcount and outcome not in evidence.NO_FAULT:
                if uploader := roster.certificate_of(connection, stored.rsu):
                    faults.flag(backend, connection, uploader, outcome)
                backend.records.labels("found_forged").inc()
    backend.records.labels("opened").inc(len(rows))

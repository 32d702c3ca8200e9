"""Putting PCs on the lists."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from tvss.pki.certificates import RsuCertificate
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.pki.region import RADIO_RANGE, bearing, distance, too_far_apart
from tvss_backend import evidence, faults, letters, peers, store, unsealing
from tvss_backend.backend import Backend, lists_changed
from tvss_backend.service import listed
from tvss_server.database import insert_new

# An RSU issues one PC for a token. It can be made to issue another only once a restart has made it forget.
PCS_PER_TOKEN_AND_RSU = 4

_SLOTS_AT_ONCE = 250


class _Sighting(NamedTuple):
    """Where and when a vehicle spent a token, and which way it was going, as `listed` has them."""

    seen_latitude: int
    seen_longitude: int
    seen_at: int
    heading: int | None = None


def _row(window: int, entry: bytes, issuer: RsuCertificate, reach: int) -> dict[str, Any]:
    return {
        "window": window,
        "entry": entry,
        "rsu": issuer.number,
        **issuer.position._asdict(),
        "reach": reach,
    }


def list_pseudonym(
    backend: Backend, connection: sa.Connection, pc: Pseudonym, seller: RsuCertificate
) -> None:
    """A blank stands in for its RSU until that is known, though the list's order then knows only the zone."""
    row = _row(pc.window, pc.list_entry, seller, pc.reach)
    if pc.window >= backend.view.oldest_window and insert_new(connection, listed, [row]):
        lists_changed(connection, backend.clock())


def list_redeemed(
    backend: Backend,
    connection: sa.Connection,
    proven: Iterable[Redemption],
    vehicles: Mapping[bytes, int] | None = None,
) -> None:
    """Takes all that is stored of some tokens. `vehicles` tells, by slot, which of them are one vehicle's."""
    by_vehicle: dict[object, list[Redemption]] = {}
    kept = _within_shares(backend, connection, proven)
    for redemption in kept if kept and peers.exist(connection) else ():
        expires = backend.view.anchor.start_of(redemption.claim.token.window + 2)
        letters.write(backend, connection, None, "pc", {"redemption": redemption.raw}, expires)
    for redemption in kept:
        slot = store.slot(redemption)
        by_vehicle.setdefault((vehicles or {}).get(slot, slot), []).append(redemption)
    rows, moved = [], []
    for bought in by_vehicle.values():
        for redemption, seen in zip(bought, _last_seen(bought)):
            claim = redemption.claim
            key = _row(claim.token.window, claim.list_entry, redemption.rsu, redemption.reach)
            rows.append({**key, "token": claim.token.id, **seen._asdict()})
            if seen.seen_at > redemption.time:
                moved.append((key, seen))
    changes = insert_new(connection, listed, rows)
    for key, seen in moved if changes < len(rows) else ():
        older = listed.update().filter_by(**key).where(listed.c.seen_at < seen.seen_at)
        changes += connection.execute(older.values(sequence=None, **seen._asdict())).rowcount
    if changes:
        lists_changed(connection, backend.clock())


def list_foreign(
    backend: Backend, connection: sa.Connection, sent: Iterable[tuple[bytes, Redemption]]
) -> None:
    """Each comes with its sender's key. A peer has one RSU's share, under a negative number."""
    rows = []
    for peer, redemption in sent:
        claim, rsu = redemption.claim, redemption.rsu
        if rsu.number not in backend.view.revoked_rsus:
            row = _row(claim.token.window, claim.list_entry, rsu, redemption.reach)
            seen = _Sighting(*rsu.position, redemption.time)
            rows.append({**row, "rsu": ~int.from_bytes(peer[:4], "big"), **seen._asdict()})
    if insert_new(connection, listed, rows):
        lists_changed(connection, backend.clock())


def _last_seen(bought: Sequence[Redemption]) -> list[_Sighting]:
    """For each PC, the latest sign of where it is. A clone's copies are each where they bought their own."""
    latest = max(bought, key=lambda redemption: redemption.time)
    is_clone = len({r.claim.public for r in bought}) > len({r.claim.token.id for r in bought}) or any(
        too_far_apart(r.rsu.position, r.time, latest.rsu.position, latest.time) for r in bought
    )
    if is_clone:
        return [_Sighting(*redemption.rsu.position, redemption.time) for redemption in bought]
    place, heading = latest.rsu.position, None
    if elsewhere := [r for r in bought if distance(r.rsu.position, place) > 2 * RADIO_RANGE]:
        before = max(elsewhere, key=lambda redemption: redemption.time)
        heading = round(bearing(place, before.rsu.position) + 180) % 360
    return [_Sighting(*place, latest.time, heading)] * len(bought)


def _within_shares(
    backend: Backend, connection: sa.Connection, proven: Iterable[Redemption]
) -> list[Redemption]:
    """The live PCs, less what an RSU has issued for one token beyond its share. That RSU is flagged."""
    shares: dict[tuple[bytes, int], dict[bytes, Redemption]] = {}
    for redemption in proven:
        # A reach of 0 marks a claim that the RSU refused, which bought no PC.
        if redemption.reach and redemption.claim.token.window >= backend.view.oldest_window:
            share = shares.setdefault((store.slot(redemption), redemption.rsu.number), {})
            share.setdefault(redemption.claim.list_entry + bytes([redemption.reach]), redemption)
    kept = []
    for share in shares.values():
        if len(share) > 1:
            first = next(iter(share.values()))
            token = first.claim.token
            query = listed.select().filter_by(window=token.window, rsu=first.rsu.number, token=token.id)
            held = [row.entry + bytes([row.reach]) for row in connection.execute(query)]
            issued = list(dict.fromkeys([*held, *share]))
            if len(issued) > PCS_PER_TOKEN_AND_RSU:
                faults.flag(backend, connection, first.rsu, "keys_for_one_token")
            kept += [share[pc] for pc in issued[:PCS_PER_TOKEN_AND_RSU] if pc in share]
        else:
            kept += share.values()
    return kept


def sweep(backend: Backend, slots: Sequence[bytes], vehicles: Mapping[bytes, int] | None = None) -> None:
    """Lists what these tokens have bought. Commit them as watched first, or an upload could slip between."""
    proven = []
    for start in range(0, len(slots), _SLOTS_AT_ONCE):
        with backend.database.read() as connection:
            some = sorted(store.spent(connection, slots[start : start + _SLOTS_AT_ONCE]))
        if not some:
            continue
        unsealing.open_slots(backend, some)
        with backend.database.read() as connection:
            stored = store.in_slots(connection, some)
        proven += evidence.genuine(backend, stored)
    if proven:
        with backend.database.write() as connection:
            list_redeemed(backend, connection, proven, vehicles)

"""Putting PCs on the lists."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from tvss.pki.redemption import Redemption
from tvss.pki.region import Position
from tvss_backend import evidence, store
from tvss_backend.backend import Backend, lists_changed
from tvss_backend.service import listed
from tvss_server.database import insert_new

_SLOTS_AT_ONCE = 250

Entry = tuple[int, bytes, Position, int]  # window, the PC's list entry, its issuer's position, reach


def list_pcs(backend: Backend, connection: sa.Connection, entries: Iterable[Entry]) -> None:
    rows = [
        {"window": window, "entry": entry, **position._asdict(), "reach": reach}
        for window, entry, position, reach in set(entries)
        if window >= backend.view.oldest_window
    ]
    if insert_new(connection, listed, rows):
        lists_changed(connection, backend.clock())


def list_redeemed(backend: Backend, connection: sa.Connection, proven: Iterable[Redemption]) -> None:
    """A reach of 0 marks a claim that the RSU refused, which bought no PC."""
    entries = [(r.claim.token.window, r.claim.list_entry, r.rsu.position, r.reach) for r in proven if r.reach]
    list_pcs(backend, connection, entries)


def sweep(backend: Backend, slots: Sequence[bytes]) -> None:
    """Lists what these tokens have bought. Commit them as watched first, or an upload could slip between."""
    for start in range(0, len(slots), _SLOTS_AT_ONCE):
        with backend.database.read() as connection:
            stored = store.in_slots(connection, slots[start : start + _SLOTS_AT_ONCE])
        if proven := evidence.genuine(backend, stored):
            with backend.database.write() as connection:
                list_redeemed(backend, connection, proven)

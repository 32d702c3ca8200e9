"""The token blacklist: adding the CA's revocations, serving them, and watching for their tokens."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from tvss.limits import BoundedTable
from tvss.pki import chain
from tvss.revocation.tbl import MAX_DELTA_ENTRIES, TBL_ENTRY, TblDelta
from tvss.wire import cbor
from tvss_backend import listing
from tvss_backend.backend import Backend, Chain, View, lists_changed
from tvss_backend.service import chains, receipts, revoked_rsus, rsus, slot_of, watched
from tvss_server.database import insert_rows, lock, read_state, sequence_after, upsert, write_state

CHAINS_AT_ONCE = 100
WATCH_STRIDE = 8  # windows by which a chain's watch is moved on at a time
KEPT_DELTAS = 256
_WATCHED_TO_THE_END = 1 << 32


def add(backend: Backend, connection: sa.Connection, entries: Sequence[Mapping[str, Any]]) -> None:
    """Takes a page of the CA's feed, in an exclusive write: so numbers become visible in their order."""
    now, sequence = backend.clock(), read_state(connection).get("tbl_sequence", 0)
    for entry in entries:
        sequence = sequence_after(sequence, now)  # one each, as the view numbers those that are unsaved
        receipt, until = cbor.field(entry, "receipt", bytes), cbor.field(entry, "until", int)
        upsert(connection, receipts, receipt=receipt, ca_sequence=cbor.field(entry, "sequence", int))
        if "rsu" in entry:
            upsert(connection, revoked_rsus, number=cbor.field(entry, "rsu", int), until=until)
            continue
        held = connection.execute(chains.select().where(chains.c.receipt == receipt)).first()
        # A restored CA may have given the vehicle later tokens before we reminded it.
        if until >= backend.view.oldest_window and (held is None or until > held.until):
            window, pair = cbor.field(entry, "window", int), cbor.field(entry, "pair", bytes)
            if held is not None and held.window < window:
                window, pair = held.window, held.pair
            row = {"sequence": sequence, "window": window, "pair": pair, "until": until, "watched_through": 0}
            upsert(connection, chains, receipt=receipt, **row)
    write_state(connection, tbl_sequence=sequence)
    lists_changed(connection, now)


def _rolled(row: sa.Row[Any] | Chain, view: View) -> tuple[int, bytes]:
    """An RSU pays two hashes for each window of an entry's age, so we pay them once for all."""
    window = max(row.window, view.oldest_window)
    return window, chain.advance(row.pair, window - row.window)


def delta(backend: Backend, view: View, after: int) -> TblDelta:
    """After a restore an RSU may be ahead of us. New numbers follow the clock, so they will pass it."""
    rows: list[Chain] = []
    if after < view.tbl_sequence:
        columns = sa.select(*(chains.c[name] for name in Chain._fields)).order_by(chains.c.sequence)
        query = columns.where(chains.c.sequence > after, chains.c.sequence <= view.tbl_sequence)
        with backend.database.read() as connection:
            rows = list(map(Chain._make, connection.execute(query.limit(MAX_DELTA_ENTRIES))))
    rows = [*rows, *(row for row in view.unsaved_chains if row.sequence > after)][:MAX_DELTA_ENTRIES]
    more = len(rows) == MAX_DELTA_ENTRIES and rows[-1].sequence < view.tbl_through
    entries = []
    for row in rows:
        if row.until >= view.oldest_window:
            window, pair = _rolled(row, view)
            entries.append(TBL_ENTRY.pack(window, row.until, pair))
    through = rows[-1].sequence if more else max(after, view.tbl_through)
    # A copy that has lost its database vouches only for the time when it last looked.
    return TblDelta(after, through, int(backend.refreshed_at), more, b"".join(entries))


class Deltas:
    """A delta names no RSU, so all that hold the same number share one, for as long as its time is right."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._signed: BoundedTable[object, tuple[int, bytes]] = BoundedTable(KEPT_DELTAS)

    def ready(self, view: View, after: int) -> bytes | None:
        time, signed = self._signed.get(self._key(view, after), (0, None))
        return signed if time == int(self._backend.refreshed_at) else None

    def make(self, view: View, after: int) -> bytes:
        made = delta(self._backend, view, after)
        signed = made.sign(self._backend.keys.signing, view.certificate)
        with self._lock:
            self._signed.put(self._key(view, after), (made.time, signed))
        return signed

    @staticmethod
    def _key(view: View, after: int) -> object:
        return after, view.tbl_through, view.oldest_window, view.certificate.raw


def watch(backend: Backend) -> bool:
    """Keeps each chain's tokens watched as far ahead as any RSU issues, and lists what they have bought.

    New chains come first. A chain is marked only at the end, so a crash just repeats the work. Returns
    whether there may be more to do.
    """
    view = backend.refresh()
    with backend.database.read() as connection:
        reach = connection.scalar(sa.select(sa.func.max(rsus.c.max_reach))) or 1
        needed = view.anchor.window(backend.clock()) + reach
        query = chains.select().where(chains.c.watched_through < needed).order_by(chains.c.watched_through)
        due = connection.execute(query.limit(CHAINS_AT_ONCE)).all()
    if not due:
        return False
    slots, ids, marks = {}, [], []
    for row in due:
        first, pair = _rolled(row, view)
        last = min(row.until, needed + WATCH_STRIDE)
        through = last if last < row.until else _WATCHED_TO_THE_END
        marks.append({"was": row.sequence, "window": first, "pair": pair, "watched_through": through})
        for window in range(first, last + 1):
            if window > row.watched_through:
                slot = slot_of(window, chain.token_id(pair))
                slots[slot] = row.sequence
                ids.append((slot, chain.token_id(pair)))
            pair = chain.step(pair)
    with backend.database.write(exclusive=False) as connection:
        insert_rows(connection, watched, sorted(ids))
    listing.sweep(backend, list(slots), slots)
    with backend.database.write(exclusive=False) as connection:
        lock(connection, "watch")
        connection.execute(chains.update().where(chains.c.sequence == sa.bindparam("was")), marks)
    return len(due) == CHAINS_AT_ONCE

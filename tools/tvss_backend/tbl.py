"""The token blacklist: adding the CA's revocations, serving them, and watching for their tokens."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from tvss.pki import chain
from tvss.revocation.tbl import MAX_DELTA_ENTRIES, TBL_ENTRY, TblDelta
from tvss.wire import cbor
from tvss_backend import listing
from tvss_backend.backend import Backend, View, lists_changed
from tvss_backend.service import chains, receipts, revoked_rsus, rsus, slot_of, watched
from tvss_server.database import insert_new, read_state, sequence_after, upsert, write_state

CHAINS_AT_ONCE = 100
WATCH_STRIDE = 8  # windows by which a chain's watch is moved on at a time
_WATCHED_TO_THE_END = 1 << 32


def add(backend: Backend, connection: sa.Connection, entries: Sequence[Mapping[str, Any]]) -> None:
    """Takes a page of the CA's feed, in an exclusive write: so numbers become visible in their order."""
    now, sequence = backend.clock(), read_state(connection).get("tbl_sequence", 0)
    for entry in entries:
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
            sequence = sequence_after(sequence, now)
            row = {"sequence": sequence, "window": window, "pair": pair, "until": until, "watched_through": 0}
            upsert(connection, chains, receipt=receipt, **row)
    write_state(connection, tbl_sequence=sequence)
    lists_changed(connection, now)


def _rolled(row: sa.Row[Any], view: View) -> tuple[int, bytes]:
    """An RSU pays two hashes for each window of an entry's age, so we pay them once for all."""
    window = max(row.window, view.oldest_window)
    return window, chain.advance(row.pair, window - row.window)


def delta(backend: Backend, view: View, after: int) -> TblDelta:
    """After a restore an RSU may be ahead of us. New numbers follow the clock, so they will pass it."""
    rows: Sequence[sa.Row[Any]] = []
    if after < view.tbl_sequence:
        query = chains.select().where(chains.c.sequence > after, chains.c.sequence <= view.tbl_sequence)
        with backend.database.read() as connection:
            rows = connection.execute(query.order_by(chains.c.sequence).limit(MAX_DELTA_ENTRIES)).all()
    more = len(rows) == MAX_DELTA_ENTRIES and rows[-1].sequence < view.tbl_sequence
    entries = []
    for row in rows:
        if row.until >= view.oldest_window:
            window, pair = _rolled(row, view)
            entries.append(TBL_ENTRY.pack(window, row.until, pair))
    through = rows[-1].sequence if more else max(after, view.tbl_sequence)
    return TblDelta(after, through, int(backend.clock()), more, b"".join(entries))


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
                ids.append({"slot": slot, "token": chain.token_id(pair)})
            pair = chain.step(pair)
    with backend.database.write() as connection:
        insert_new(connection, watched, ids)
    listing.sweep(backend, list(slots), slots)
    with backend.database.write() as connection:
        connection.execute(chains.update().where(chains.c.sequence == sa.bindparam("was")), marks)
    return len(due) == CHAINS_AT_ONCE

"""Deleting what has run out. Redemptions and reports tell where vehicles were, so they must go."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tvss_backend import shards
from tvss_backend.backend import Backend
from tvss_backend.service import (
    cases,
    chains,
    editions,
    foreign_pcs,
    letters,
    listed,
    pointers,
    redemptions,
    referrals,
    relocated,
    reports,
    sealed,
    slot_of,
    watched,
)
from tvss_server.database import Database, lock
from tvss_server.errors import Unavailable

ROWS_AT_ONCE = 5000  # so that uploads never wait long

Condition = sa.ColumnElement[bool]


def purge(backend: Backend) -> bool:
    """Returns whether there may be more to delete."""
    view, database = backend.refresh(), backend.database
    cutoff = int(backend.clock()) - view.settings["retention"]
    oldest_kept = min(backend.oldest_kept_window(), view.oldest_window)
    more = [
        _delete(database, [relocated.c.slot], slot_of(oldest_kept)),
        _delete(database, [watched.c.slot], slot_of(view.oldest_window)),
        _delete(database, [listed.c.window], view.oldest_window),
        _delete(database, [editions.c.issued], cutoff),
        _delete(database, [foreign_pcs.c.slot], slot_of(view.oldest_window)),
        _delete(database, [letters.c.expires], int(backend.clock())),
        _delete(database, [referrals.c.opened], cutoff),
        _delete(database, [reports.c.opened], cutoff),
        _delete(database, [cases.c.opened], cutoff, cases.c.state.not_in(("pending", "unconfirmed"))),
        # Kept a while after its end: a clock that ran ahead for a moment must not empty the TBL.
        _delete(database, [chains.c.until], oldest_kept),
    ]
    failure = None
    for table in (redemptions, sealed, pointers):
        with database.read() as connection:
            pieces = shards.pieces(connection, table)
        for piece in pieces:
            try:
                if table is pointers:
                    more.append(_delete(database, [piece.c.window, piece.c.clue], oldest_kept))
                else:
                    more.append(_delete(database, [piece.c.slot], slot_of(oldest_kept)))
            except Unavailable as error:  # a shard that is down is no reason to keep the others' records
                failure = error
    if failure and not any(more):
        raise failure
    return any(more)


def _delete(database: Database, key: Sequence[sa.Column[Any]], bound: object, *also: Condition) -> bool:
    """Some of the rows whose key starts below the bound, in the key's order."""
    table, old = key[0].table, sa.select(*key).where(key[0] < bound, *also)
    with database.read() as connection:
        found = connection.execute(old.order_by(*key).limit(ROWS_AT_ONCE)).all()
    if not found:
        return False
    with database.write(exclusive=False) as connection:
        if not lock(connection, f"purge {table.fullname}", wait=False):
            return False  # another copy is at it, and we go on to the next table or shard
        # Column by column, since postgres_fdw would not send a comparison of whole keys to the shard.
        same = list(also)
        for column, last in zip(key, found[-1]):
            connection.execute(
                table.delete().where(*same, column <= last if column is key[-1] else column < last)
            )
            same.append(column == last)
    return len(found) == ROWS_AT_ONCE

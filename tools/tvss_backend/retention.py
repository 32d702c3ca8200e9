"""Deleting what has run out. Redemptions and reports tell where vehicles were, so they must go."""

from __future__ import annotations

import sqlalchemy as sa

from tvss_backend.backend import Backend
from tvss_backend.service import (
    cases,
    chains,
    listed,
    redemptions,
    relocated,
    reports,
    sealed,
    slot_of,
    watched,
)

ROWS_AT_ONCE = 5000  # so that uploads never wait long


def purge(backend: Backend) -> bool:
    """Returns whether there may be more to delete."""
    view = backend.refresh()
    cutoff = int(backend.clock()) - view.settings["retention"]
    oldest_kept = min(backend.oldest_kept_window(), view.oldest_window)
    expired: list[tuple[sa.Column[object], object, list[sa.ColumnElement[bool]]]] = [
        (redemptions.c.slot, slot_of(oldest_kept), []),
        (sealed.c.slot, slot_of(oldest_kept), []),
        (relocated.c.slot, slot_of(oldest_kept), []),
        (watched.c.slot, slot_of(view.oldest_window), []),
        (listed.c.window, view.oldest_window, []),
        (reports.c.opened, cutoff, []),
        (cases.c.opened, cutoff, [cases.c.state.not_in(("pending", "unconfirmed"))]),
        # Kept a while after its end: a clock that ran ahead for a moment must not empty the TBL.
        (chains.c.until, oldest_kept, []),
    ]
    more = False
    for column, bound, also in expired:
        old = sa.select(column).where(column < bound, *also).order_by(column).limit(ROWS_AT_ONCE)
        with backend.database.read() as connection:
            values = connection.scalars(old).all()
        if values:
            with backend.database.write() as connection:
                connection.execute(column.table.delete().where(column <= values[-1], *also))
        more = more or len(values) == ROWS_AT_ONCE
    return more

"""Revoked vehicles' PCs that other backends' RSUs sold, for our own lists.

A peer sends the redemption. We list its PC only if the vehicle signed it and its token is on our own TBL, so
no peer can list an honest PC. It is kept apart from our records, and never counts against an RSU.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused, TvssError
from tvss.pki.redemption import Redemption
from tvss.wire import cbor
from tvss_backend import evidence, letters, listing, peers, store
from tvss_backend.backend import Backend
from tvss_backend.service import foreign_pcs, watched
from tvss_backend.service import peers as peer_table
from tvss_server.database import count, insert_new

# Of one peer. A row goes when its window is over.
MAX_PER_TOKEN = 16
MAX_UNLISTED = 10_000


def take(backend: Backend, peer: peers.Peer, letter: Mapping[str, Any]) -> None:
    redemption = Redemption.parse(cbor.field(letter, "redemption", bytes))
    token = redemption.claim.token
    if token.window < backend.view.oldest_window:
        return
    redemption.verify(backend.view.anchor)
    if not redemption.reach or evidence.judge(backend, redemption) != "redemption":
        raise Refused(Reason.PC_EXCEEDS_ISSUER)
    if not evidence.is_live(backend, token):
        raise Refused(Reason.CA_KEY_RETIRED)
    row = {"slot": store.slot(redemption), "peer": peer.public, "record": redemption.raw, "is_listed": False}
    theirs = foreign_pcs.c.peer == peer.public
    with backend.database.write() as connection:
        if count(connection, foreign_pcs, theirs, foreign_pcs.c.slot == row["slot"]) >= MAX_PER_TOKEN:
            raise TvssError(f"it sent more than {MAX_PER_TOKEN} PCs for one token")
        if count(connection, foreign_pcs, theirs, ~foreign_pcs.c.is_listed) >= MAX_UNLISTED:
            raise TvssError(f"it sent more than {MAX_UNLISTED} PCs of vehicles that are not revoked")
        insert_new(connection, foreign_pcs, [row])


def list_revoked(backend: Backend) -> bool:
    """A PC may come before the CA's word on its vehicle does. Returns whether it listed any."""
    is_revoked = sa.exists().where(watched.c.slot == foreign_pcs.c.slot)
    is_heeded = foreign_pcs.c.peer.in_(sa.select(peer_table.c.public).where(peers.IS_HEEDED))
    due = foreign_pcs.select().where(~foreign_pcs.c.is_listed, is_revoked, is_heeded)
    with backend.database.read() as connection:
        found = connection.execute(due.limit(letters.MAX_LETTERS)).all()
    if found:
        with backend.database.write() as connection:
            for row in found:
                this = foreign_pcs.update().filter_by(slot=row.slot, peer=row.peer, record=row.record)
                connection.execute(this.values(is_listed=True))
            listing.list_foreign(backend, connection, [(r.peer, Redemption.parse(r.record)) for r in found])
    return bool(found)

"""The other backends of our CA. Each is known by its key, so the CA cannot swap one unseen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss.revocation.revoked_backends import backend_id
from tvss_backend.backend import Backend
from tvss_backend.service import letters, peers, referrals
from tvss_server.database import count, insert_new, record

Peer = sa.Row[Any]

IS_HEEDED = peers.c.in_service & ~peers.c.blocked


def exist(connection: sa.Connection) -> bool:
    return bool(count(connection, peers, peers.c.in_service))


def fingerprint(public: bytes) -> str:
    return backend_id(public).hex()


def actor(name: str) -> str:
    return f"backend {name!r}"


def update(connection: sa.Connection, peer: Peer, **values: Any) -> None:
    connection.execute(peers.update().where(peers.c.public == peer.public).values(values))


def follow(backend: Backend, names: Mapping[bytes, str]) -> None:
    """Takes the CA's list of those in service, by their keys."""

    def in_service(connection: sa.Connection) -> dict[bytes, str]:
        return {
            peer.public: peer.name for peer in connection.execute(peers.select().where(peers.c.in_service))
        }

    with backend.database.read() as connection:
        if in_service(connection) == names:
            return
    with backend.database.write() as connection:
        known = in_service(connection)
        for public, name in sorted({*known.items()} ^ {*names.items()}):
            is_in, new = public in names, {"blocked": False, "read": 0, "acknowledged": 0, "dropped": 0}
            row = {"name": names.get(public, name), "in_service": is_in}
            insert_new(connection, peers, [{"public": public, **row, **new}])
            connection.execute(peers.update().where(peers.c.public == public).values(row))
            action, key = "join" if names.get(public) == name else "leave", f"key {fingerprint(public)}"
            record(connection, backend.clock(), "CA", action, actor(name), key)


def block(backend: Backend, names: Sequence[str], is_blocked: bool, operator: str, reason: str) -> None:
    """Nothing passes to or from a blocked peer. Its letters and ours wait, until they expire."""
    with backend.database.write() as connection:
        for name in dict.fromkeys(names):
            if not count(connection, peers, peers.c.name == name):
                raise TvssError(
                    f"no other backend is called {name!r}, so nothing was changed; see `peers list`"
                )
            change = peers.update().where(peers.c.name == name, peers.c.blocked != is_blocked)
            if connection.execute(change.values(blocked=is_blocked)).rowcount:
                action = "block" if is_blocked else "unblock"
                record(connection, backend.clock(), operator, action, actor(name), reason)


def unread_by(peer: Peer) -> sa.ColumnElement[bool]:
    is_for_it = letters.c.recipient.is_(None) | (letters.c.recipient == peer.public)
    return sa.and_(is_for_it, letters.c.sequence > peer.acknowledged)


def describe_all(connection: sa.Connection) -> list[dict[str, Any]]:
    rows = []
    for peer in connection.execute(peers.select().order_by(peers.c.name, peers.c.public)).all():
        backlog = sa.select(sa.func.count(), sa.func.min(letters.c.written)).where(unread_by(peer))
        unread, since = connection.execute(backlog).one() if peer.in_service else (0, None)
        theirs = referrals.c.peer == peer.public, referrals.c.received.is_not(None)
        rows.append(
            {
                "name": peer.name,
                "key": fingerprint(peer.public),
                "state": _state(peer),
                "heard": peer.heard,
                "unread": unread,
                "since": since,
                "referrals": count(connection, referrals, *theirs),
                "dropped": peer.dropped,
                "last_dropped": peer.last_dropped,
            }
        )
    return rows


def _state(peer: Peer) -> str:
    if not peer.in_service:
        return "left"
    return "blocked" if peer.blocked else "never_heard" if peer.heard is None else "linked"

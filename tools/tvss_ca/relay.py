"""Carrying sealed bundles between backends. We keep the latest from each to each, and can read none."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa

from tvss_ca.ca import Session
from tvss_ca.service import bundles, enrolments
from tvss_server.database import count, upsert
from tvss_server.errors import Denied


def _is_peer_of(session: Session, backend: int) -> sa.ColumnElement[bool]:
    is_in_service = enrolments.c.revoked.is_(None) & (enrolments.c.expires > int(session.now))
    return (enrolments.c.role == "backend") & is_in_service & (enrolments.c.number != backend)


def count_peers(session: Session, backend: int) -> int:
    return count(session.connection, enrolments, _is_peer_of(session, backend))


def peers(session: Session, backend: int) -> list[dict[str, Any]]:
    """The other backends, each with the labels of the bundles that we hold from it and for it."""

    def label(sender: object, recipient: object) -> sa.ScalarSelect[Any]:
        between = (bundles.c.sender == sender) & (bundles.c.recipient == recipient)
        return sa.select(bundles.c.label).where(between).scalar_subquery()

    peer = enrolments.c.number
    labels = label(peer, backend).label("theirs"), label(backend, peer).label("ours")
    query = sa.select(*enrolments.c["number", "name", "certificate"], *labels).order_by(peer)
    return [row._asdict() for row in session.connection.execute(query.where(_is_peer_of(session, backend)))]


def leave(session: Session, sender: int, recipient: int, label: bytes, sealed: bytes) -> None:
    if not count(
        session.connection, enrolments, _is_peer_of(session, sender), enrolments.c.number == recipient
    ):
        raise Denied(409, f"no other backend in service has the number {recipient}")
    upsert(session.connection, bundles, sender=sender, recipient=recipient, label=label, sealed=sealed)


def collect(session: Session, sender: int, recipient: int) -> dict[str, Any]:
    query = sa.select(*bundles.c["label", "sealed"]).filter_by(sender=sender, recipient=recipient)
    row = session.connection.execute(query).first()
    return row._asdict() if row else {"label": None, "sealed": None}

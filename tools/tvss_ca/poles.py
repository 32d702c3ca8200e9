"""Retiring an RSU, and the numbered list of RSUs from which backends learn their names and fates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tvss_ca.ca import Enrolment, Session, describe
from tvss_ca.service import enrolments, poles
from tvss_server.ca_api import MAX_POLES
from tvss_server.database import insert_new, next_sequence


def publish(session: Session, number: int, **changes: Any) -> None:
    """Moves an RSU to the end of the list, so that every backend reads it again."""
    sequence = next_sequence(session.connection, poles, session.now)
    insert_new(session.connection, poles, [{"number": number, "sequence": sequence, "has_called": False}])
    session.connection.execute(
        poles.update().where(poles.c.number == number).values(sequence=sequence, **changes)
    )


def retire(session: Session, rsu: Enrolment, actor: str, reason: str) -> bool:
    """It is renewed no more, but goes on no list. False if it is retired or revoked already."""
    if rsu.retired is not None or rsu.revoked is not None:
        return False
    session.update(rsu.number, retired=int(session.now))
    publish(session, rsu.number)
    session.audit(actor, "retire", describe("rsu", rsu.name, rsu.number), reason)
    return True


def note_first_calls(session: Session, numbers: Sequence[int]) -> None:
    uncalled = sa.select(poles.c.number).where(poles.c.number.in_(numbers), ~poles.c.has_called)
    for number in session.connection.scalars(uncalled).all():
        publish(session, number, has_called=True)


def newest(session: Session) -> int:
    return session.connection.scalar(sa.select(sa.func.max(poles.c.sequence))) or 0


def feed(session: Session, after: int) -> list[dict[str, Any]]:
    fields = (
        *poles.c["sequence", "has_called", "successor"],
        *enrolments.c["name", "certificate", "enrolled", "retired"],
    )
    query = sa.select(*fields).where(poles.c.sequence > after, enrolments.c.number == poles.c.number)
    return [
        row._asdict() for row in session.connection.execute(query.order_by(poles.c.sequence).limit(MAX_POLES))
    ]

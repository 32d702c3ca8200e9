"""The operator's decisions on reports. Each covers all its reports or none, and is safe to repeat.

Only an open report can be decided, so nobody overrides a colleague without knowing it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tvss_backend import cases
from tvss_backend.backend import Backend
from tvss_backend.reports import Stored, find, suspect
from tvss_backend.service import reports
from tvss_server.database import audit, record
from tvss_server.errors import Denied


def accept(backend: Backend, ids: Sequence[str], actor: str, reason: str) -> list[str]:
    """Returns their cases."""
    found = [find(backend, id) for id in ids]
    suspects = [suspect(backend, stored) for stored in found]
    opened = []
    with backend.database.write() as connection:
        due = {stored.id for stored in found if _move(connection, stored, "open", "accepted")}
        for stored, accused in zip(found, suspects):
            cause = "clone" if stored.kind == "distance" else "misbehaviour"
            case = cases.decide(backend, connection, accused, cause, actor, reason)
            opened.append(case)
            if stored.id in due:
                due.remove(stored.id)
                record(
                    connection, backend.clock(), actor, "accept", f"report {stored.id}, case {case}", reason
                )
            for other in connection.execute(reports.select().where(alike(stored))).all():
                _move(connection, other, "open", "accepted")
                why = f"{reason} (closed with report {stored.id}, on the same PC)"
                record(connection, backend.clock(), actor, "accept", f"report {other.id}, case {case}", why)
    return opened


def dismiss(backend: Backend, ids: Sequence[str], actor: str, reason: str) -> list[str]:
    return _move_all(backend, ids, "open", "dismissed", actor, "dismiss", reason)


def reopen(backend: Backend, ids: Sequence[str], actor: str, reason: str) -> list[str]:
    return _move_all(backend, ids, "dismissed", "open", actor, "reopen", reason)


def alike(stored: Stored) -> sa.ColumnElement[bool]:
    """The other open reports on this very PC. Once it is accepted, they have nothing left to decide."""
    same = (reports.c.pc_id == stored.pc_id, reports.c.pc_public == stored.pc_public)
    return sa.and_(*same, reports.c.state == "open", reports.c.id != stored.id)


def latest(connection: sa.Connection, id: str) -> dict[str, Any] | None:
    """Who last decided a report. Release 0.2.0 closed some with no entry in the audit log."""
    entries = sa.select(*audit.c["time", "actor", "reason", "subject"]).order_by(audit.c.sequence.desc())
    entry = connection.execute(entries.where(audit.c.subject.startswith(f"report {id}")).limit(1)).first()
    if entry is None:
        return None
    case = entry.subject.partition(", case ")[2] or None
    return {"time": entry.time, "actor": entry.actor, "reason": entry.reason, "case": case}


def _move_all(
    backend: Backend, ids: Sequence[str], was: str, state: str, actor: str, action: str, reason: str
) -> list[str]:
    found = [find(backend, id) for id in ids]
    with backend.database.write() as connection:
        for stored in found:
            if _move(connection, stored, was, state):
                record(connection, backend.clock(), actor, action, f"report {stored.id}", reason)
    return [stored.id for stored in found]


def _move(connection: sa.Connection, stored: Stored, was: str, state: str) -> bool:
    """False if it is in that state already."""
    this = reports.c.id == stored.id
    found = connection.scalar(sa.select(reports.c.state).where(this))
    if found == was:
        connection.execute(reports.update().where(this).values(state=state))
    elif found != state:
        raise Denied(409, f"nothing was decided, since report {stored.id} {_fate(connection, stored, found)}")
    return bool(found == was)


def _fate(connection: sa.Connection, stored: Stored, state: str | None) -> str:
    if state is None:
        return "has passed the retention time, and is deleted"
    entry = latest(connection, stored.id)
    by = f" by {entry['actor']} ({entry['reason']})" if entry else ""
    cure = "a revocation cannot be undone" if state == "accepted" else "`reports reopen` opens it again"
    return f"has been {state}{by}; {cure}"

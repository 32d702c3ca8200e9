"""What waits for the operator's decision: misbehaviour reports, and clones held for review."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused, TvssError
from tvss.pki.certificates import RsuCertificate
from tvss.pki.layout import split
from tvss.pki.message import Verifier
from tvss.pki.pcrl import Revocations
from tvss.pki.redemption import REDEMPTION_SIZE, Redemption
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.wire.backhaul import MAX_PROOF_AGE
from tvss_backend import cases, evidence, store
from tvss_backend.backend import Backend, short_id
from tvss_backend.service import reports
from tvss_server.database import count, insert_new, record

MAX_OPEN_PER_RSU = 1000
MAX_PER_REPORTER = 64  # under one PC; enough to name every PC of a Sybil attack

Stored = sa.Row[Any]


def read(backend: Backend, raw: bytes) -> Report:
    verifier = Verifier(backend.view.anchor, Revocations())
    return Report.read(verifier.authenticate(raw, REPORT_CONTEXT), verifier)


def halves(stored: Stored) -> list[Redemption]:
    return [Redemption.parse(raw) for raw in split(stored.evidence, REDEMPTION_SIZE)]


def receive(backend: Backend, uploader: RsuCertificate, raw: bytes) -> str:
    """Returns the outcome to count it under."""
    report, now = read(backend, raw), backend.clock()
    reporter, accused = report.reporter.pseudonym, report.evidence.pseudonym
    if max(report.reporter.time, report.evidence.time) > now + 2 * MAX_PROOF_AGE:
        raise Refused(Reason.MESSAGE_STALE)
    if accused.window < backend.oldest_kept_window():
        return "too_old"
    row = {
        "id": short_id(reporter.public, report.evidence.raw),
        "kind": "misbehaviour",
        "rsu": uploader.number,
        "pc_id": accused.id,
        "pc_public": accused.public,
        "reporter": reporter.public,
        "evidence": raw,
    }
    with backend.database.write() as connection:
        if (
            count(connection, reports, reports.c.rsu == uploader.number, reports.c.state == "open")
            >= MAX_OPEN_PER_RSU
            or count(connection, reports, reports.c.reporter == reporter.public) >= MAX_PER_REPORTER
        ):
            return "too_many"
        insert_new(connection, reports, [{**row, "state": "open", "opened": int(now)}])
    return "report"


def hold(backend: Backend, connection: sa.Connection, first: Redemption, second: Redemption) -> None:
    row = {"id": short_id(store.slot(first)), "kind": "distance", "state": "open", "rsu": second.rsu.number}
    row |= {"pc_id": first.claim.pc_id, "pc_public": first.claim.public, "evidence": first.raw + second.raw}
    insert_new(connection, reports, [{**row, "opened": int(backend.clock())}])


def find(backend: Backend, id: str) -> Stored:
    """Any start of an id will do, if only one report has it."""
    query = reports.select().where(reports.c.id.startswith(id.lower(), autoescape=True)).limit(2)
    with backend.database.read() as connection:
        found = connection.execute(query).all() if id.isalnum() else []
    if len(found) != 1:
        raise TvssError(f"{'more than one' if found else 'no'} report has the id {id!r}; see `reports list`")
    return found[0]


def suspect(backend: Backend, stored: Stored) -> cases.Suspect:
    if stored.kind == "misbehaviour":
        return cases.trace(backend, read(backend, stored.evidence).evidence.pseudonym)
    first = halves(stored)[0]
    if not evidence.can_convict(backend, first):
        raise TvssError(f"report {stored.id} rests on a CA key that has retired since; dismiss it")
    return cases.Suspect(None, first)


def accept(backend: Backend, ids: Sequence[str], actor: str, reason: str) -> list[str]:
    """One decision, for all of them or none. Returns their cases."""
    found = [find(backend, id) for id in ids]
    suspects = [suspect(backend, stored) for stored in found]
    opened = []
    with backend.database.write() as connection:
        for stored, accused in zip(found, suspects):
            _close(backend, connection, stored, "accept", actor, reason)
            cause = "clone" if stored.kind == "distance" else "misbehaviour"
            opened.append(cases.decide(backend, connection, accused, cause, actor, reason))
            # The other reports of this very PC have nothing left to decide.
            same = (reports.c.pc_id == stored.pc_id) & (reports.c.pc_public == stored.pc_public)
            connection.execute(
                reports.update().where(same, reports.c.state == "open").values(state="accepted")
            )
    return opened


def dismiss(backend: Backend, ids: Sequence[str], actor: str, reason: str) -> list[str]:
    found = [find(backend, id) for id in ids]
    with backend.database.write() as connection:
        for stored in found:
            _close(backend, connection, stored, "dismiss", actor, reason)
    return [stored.id for stored in found]


def _close(
    backend: Backend, connection: sa.Connection, stored: Stored, action: str, actor: str, reason: str
) -> None:
    this, state = reports.c.id == stored.id, f"{action}ed"
    was = connection.scalar(sa.select(reports.c.state).where(this))
    if was == "accepted" and action == "dismiss":
        raise TvssError(f"report {stored.id} has been accepted, and a revocation cannot be undone")
    if was != state:
        connection.execute(reports.update().where(this).values(state=state))
        record(connection, backend.clock(), actor, action, f"report {stored.id}", reason)

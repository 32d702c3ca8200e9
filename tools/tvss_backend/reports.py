"""What waits for the operator's decision: misbehaviour reports, and clones and referrals held for review."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused, TvssError
from tvss.pki.certificates import RsuCertificate
from tvss.pki.layout import split
from tvss.pki.message import Message, Verifier
from tvss.pki.redemption import REDEMPTION_SIZE, Redemption, clone_evidence
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.pki.revoked_blanks import is_revoked_by, secrets_in
from tvss.revocation.held import Revocations
from tvss.wire.backhaul import MAX_PROOF_AGE
from tvss_backend import cases, roster, sightings, store
from tvss_backend.backend import Backend, short_id
from tvss_backend.bsm import read_bsm
from tvss_backend.service import peers, referrals, reports
from tvss_server.database import count, insert_new, lock
from tvss_server.errors import Denied

# A vehicle has one PC a window, so it can take only this share of a window's room at an RSU. An honest RSU
# passes on a quarter of it; more than the share comes only from a stolen one, and is dropped.
MAX_PER_REPORTER = 64
# Past this an RSU is told to keep its reports and try again, so none is lost.
MAX_PER_WINDOW = 1000
BUSY_SECONDS = 900

Stored = sa.Row[Any]


def read(backend: Backend, raw: bytes) -> Report:
    verifier = Verifier(backend.view.anchor, Revocations())
    return Report.read(verifier.authenticate(raw, REPORT_CONTEXT), verifier)


def read_message(backend: Backend, raw: bytes) -> Message:
    return Verifier(backend.view.anchor, Revocations()).authenticate(raw)


def accused_message(backend: Backend, stored: Stored) -> Message:
    if stored.kind == "distance":
        raise TvssError(f"report {stored.id} is of a clone, and holds no message")
    if stored.kind == "referral":
        return read_message(backend, stored.evidence)
    return read(backend, stored.evidence).evidence


def halves(stored: Stored) -> list[Redemption]:
    return [Redemption.parse(raw) for raw in split(stored.evidence, REDEMPTION_SIZE)]


def receive(backend: Backend, uploader: RsuCertificate, raw: bytes) -> str:
    """Returns the outcome to count it under."""
    report, now = read(backend, raw), backend.clock()
    reporter, accused = report.reporter.pseudonym, report.evidence.pseudonym
    window_start = backend.view.anchor.start_of(reporter.window)
    if max(report.reporter.time, report.evidence.time, window_start) > now + 2 * MAX_PROOF_AGE:
        raise Refused(Reason.MESSAGE_STALE)
    if min(accused.window, reporter.window) < backend.oldest_kept_window():
        return "too_old"
    id = short_id(reporter.public, report.evidence.raw)
    row = {
        "id": id,
        "kind": "misbehaviour",
        "rsu": uploader.number,
        "pc_id": accused.id,
        "pc_public": accused.public,
        "reporter": reporter.public,
        "window": reporter.window,
        "evidence": raw,
    }
    through = reports.c.rsu == uploader.number
    with backend.database.write(exclusive=False) as connection:
        lock(connection, f"reports through {uploader.number}")
        if count(connection, reports, reports.c.id == id):
            return "report"
        if count(connection, reports, through, reports.c.reporter == reporter.public) >= MAX_PER_REPORTER:
            return "too_many"
        # Both, so that neither a week's backlog nor one busy window holds the spool up for long.
        if all(
            count(connection, reports, through, limit) >= MAX_PER_WINDOW
            for limit in (reports.c.window == reporter.window, reports.c.opened > int(now) - BUSY_SECONDS)
        ):
            raise Denied(429, "this RSU has sent its share of reports; try again later")
        insert_new(connection, reports, [{**row, "state": "open", "opened": int(now)}])
    return "report"


def hold(backend: Backend, connection: sa.Connection, first: Redemption, second: Redemption) -> None:
    row = {"id": short_id(store.slot(first)), "kind": "distance", "state": "open", "rsu": second.rsu.number}
    row |= {"pc_id": first.claim.pc_id, "pc_public": first.claim.public, "evidence": first.raw + second.raw}
    insert_new(connection, reports, [{**row, "opened": int(backend.clock())}])


def oldest_first(decided_too: bool = False) -> sa.Select[Any]:
    query = reports.select().order_by(reports.c.opened, reports.c.id)
    return query if decided_too else query.where(reports.c.state == "open")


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
        return cases.trace_signer(backend, accused_message(backend, stored))
    if stored.kind == "referral":  # which is not referred on
        return cases.trace(backend, accused_message(backend, stored).pseudonym)
    return cases.Suspect(None, halves(stored))


def summary(stored: Stored) -> dict[str, Any]:
    row = {name: getattr(stored, name) for name in ("id", "opened", "kind", "state", "rsu")}
    return {**row, "pc": stored.pc_id.hex()}


def with_evidence(backend: Backend, stored: Stored) -> dict[str, Any]:
    """All that an operator needs to decide. The note and the text are a stranger's words."""
    result = summary(stored)
    if stored.kind == "distance":
        first, second = pair = halves(stored)
        is_explained = not clone_evidence(first, second, roster.leeway(backend, pair))
        return result | sightings.apart(*pair) | {"online_rsu_may_explain": is_explained}
    message = accused_message(backend, stored)
    accused, payload = cases.trace(backend, message.pseudonym), message.payload
    result |= _referrer(backend, stored) if stored.kind == "referral" else _reporter(backend, stored)
    result["redemption"] = _fate_of_redemption(backend, accused, message.pseudonym.issuer)
    result["evidence"] = {
        **_signer(backend, message),
        "text": payload.decode(errors="replace"),
        "hex": payload.hex(),
        "psid": message.psid,
    }
    if claims := read_bsm(payload):
        result["evidence"]["bsm"] = claims
    return result


def _reporter(backend: Backend, stored: Stored) -> dict[str, Any]:
    report = read(backend, stored.evidence)
    reporter = _signer(backend, report.reporter)
    if report.is_from_rsu:
        reporter |= {"rsu": report.reporter.pseudonym.issuer.number, "pc": None}
    return {"note": report.note, "reporter": reporter}


def _referrer(backend: Backend, stored: Stored) -> dict[str, Any]:
    query = sa.select(peers.c.name, referrals.c.reason).where(referrals.c.peer == peers.c.public)
    with backend.database.read() as connection:
        name, reason = connection.execute(query.where(referrals.c.report == stored.id)).first() or (None, "")
    return {"note": reason, "referred_by": name}


def _fate_of_redemption(backend: Backend, accused: cases.Suspect, issuer: RsuCertificate) -> str:
    """To look at a report opens nothing. Only accepting it does."""
    if accused.own:
        return "found"
    with backend.database.read() as connection:
        is_sealed = roster.may_be_sealed(connection, issuer)
        if not is_sealed and roster.may_be_foreign(connection, issuer.number):
            return "elsewhere"
    return "sealed" if is_sealed else "forged" if accused.is_forged else "missing"


def _signer(backend: Backend, message: Message) -> dict[str, Any]:
    issuer, view = message.pseudonym.issuer, backend.view
    result = {"pc": message.pseudonym.id.hex(), "time": message.time}
    if issuer.is_blank:
        secrets = (secret for notice in view.revoked_blanks for secret in secrets_in(notice))
        return {**result, "issuer": None, "issuer_revoked": is_revoked_by(secrets, issuer, view.anchor)}
    return {**result, "issuer": issuer.number, "issuer_revoked": issuer.number in view.revoked_rsus}

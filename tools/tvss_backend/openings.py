"""Finding the redemption behind a listed PC: having the CA open it, and waiting for its upload."""

from __future__ import annotations

import logging
from typing import Any

import sqlalchemy as sa

from tvss.pki.layout import split
from tvss.pki.opening import OPENING_SIZE, Opening, subject_of
from tvss.pki.pseudonym import Pseudonym
from tvss.wire import cbor
from tvss_backend import cases, inquiries, listing, roster, store, unsealing
from tvss_backend.backend import Backend
from tvss_backend.service import cases as table
from tvss_server import ca_api
from tvss_server.client import Rejected
from tvss_server.database import record

RATION_PAUSE = 60  # seconds between tries, once the CA has said that the day's openings are used up

_IS_UNTRACED = table.c.state.in_(cases.UNTRACED) & (table.c.state != "referred")
_log = logging.getLogger(__name__)


class Opener:
    """Asks the CA for one opening for each PC that an operator has decided to revoke, and for no other."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._refused_at = 0.0

    def step(self, call: inquiries.Call) -> bool:
        """Returns whether there may be more to do."""
        backend = self._backend
        if abs(backend.clock() - self._refused_at) < RATION_PAUSE:
            return False
        unopened = table.select().where(
            _IS_UNTRACED, table.c.pseudonym.is_not(None), table.c.openings.is_(None)
        )
        with backend.database.read() as connection:
            found = connection.execute(unopened.order_by(table.c.opened)).all()
            # An RSU's first sealed upload may come after the decision.
            due = [case for case in found if roster.may_be_sealed(connection, _pc_of(case).issuer)]
        try:
            for case in due[: inquiries.AT_ONCE]:
                _open(backend, call, case)
        except Rejected as rejection:
            if rejection.status != 429:
                raise
            _log.warning("cases wait for the CA to open their records: %s", rejection.text)
            self._refused_at = backend.clock()
        if due:
            resume_waiting(backend)
        return bool(due)


def _pc_of(case: sa.Row[Any]) -> Pseudonym:
    return Pseudonym.parse(case.pseudonym)


def _openings_of(raw: bytes | None) -> list[Opening]:
    return list(map(Opening.parse, split(raw or b"", OPENING_SIZE)))


def _open(backend: Backend, call: inquiries.Call, case: sa.Row[Any]) -> None:
    pc = _pc_of(case)
    question = {
        "issuer": pc.issuer.raw,
        "window": pc.window,
        "subject": subject_of(pc.window, pc.id, pc.public),
    }
    answer = inquiries.ask(call, ca_api.OPEN, {**question, "cause": case.cause})
    with backend.database.write() as connection:
        if isinstance(answer, str):
            cases.settle(backend, connection, case.id, case.state, "refused", answer)
            return
        number, raw = cbor.field(answer, "rsu", int), b"".join(cbor.list_field(answer, "openings", bytes))
        unopened = table.update().where(table.c.id == case.id, table.c.openings.is_(None))
        if connection.execute(unopened.values(openings=raw)).rowcount:
            reference = f"opening {_openings_of(raw)[0].reference(pc.issuer)}"
            record(connection, backend.clock(), "backend", "open", f"case {case.id}", reference)
            cases.name_rsus(connection, case.id, [number])
            if seller := roster.certificate_of(connection, number):
                listing.list_pseudonym(backend, connection, pc, seller)


def resume_waiting(backend: Backend) -> None:
    """Takes up the cases whose record the CA has opened, or whose redemption an RSU has uploaded at last."""
    with backend.database.read() as connection:
        opened = connection.execute(table.select().where(_IS_UNTRACED, table.c.openings.is_not(None))).all()
    for case in opened:
        unsealing.open_pc(backend, case.window, _openings_of(case.openings))
    with backend.database.read() as connection:
        # A forged case stays for days, and is not worth a signature check each second.
        due = [
            case
            for case in connection.execute(table.select().where(_IS_UNTRACED)).all()
            if any(
                case.state == "waiting" or r.claim.public == case.pc_public
                for r in store.of_pc(connection, case.pc_id, [case.window])
            )
        ]
    for case in due:
        if not (found := cases.redemptions_of(backend, case.pc_id, case.window)):
            continue
        with backend.database.write() as connection:
            if own := [redemption for redemption in found if redemption.claim.public == case.pc_public]:
                cases.convict_late(backend, connection, case, own)
            else:
                cases.settle(backend, connection, case.id, "waiting", "forged", "the id is another key's")
    for case in opened:
        if case.state == "sealed":  # unless it has just been convicted, which `blame` sees
            suspect = cases.trace(backend, _pc_of(case))
            with backend.database.write() as connection:
                seller = roster.certificate_of(connection, cases.rsus_of(case)[0])
                cases.blame(backend, connection, case.id, suspect, seller)

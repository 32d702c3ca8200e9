"""Referring a case to the backend that has its redemption. `referrals` is the other end.

We ask every peer whether the PC's seller calls it, and send the signed message only to those that say so.
Their answers are shown, but only a redemption that the vehicle signed moves the case on.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import Redemption
from tvss.wire import cbor
from tvss_backend import cases, letters, peers, roster
from tvss_backend.backend import Backend
from tvss_backend.service import cases as table
from tvss_backend.service import peers as peer_table
from tvss_server.database import record, tally

# Even our own RSU may have sold the PC while it called another backend.
_UNASKED = sa.and_(
    table.c.state.in_(("referred", "waiting", "forged")),
    table.c.referral.is_not(None),
    table.c.answers.is_(None),
)


def ask(backend: Backend) -> bool:
    """Returns whether it wrote a letter."""
    with backend.database.read() as connection:
        due = connection.execute(table.select().where(_UNASKED)).all()
    for case in due:
        with backend.database.write() as connection:
            asked = table.update().where(table.c.id == case.id, _UNASKED).values(answers="{}")
            if connection.execute(asked).rowcount:
                letters.write(backend, connection, None, "question", {"case": case.id, "rsu": _seller(case)})
    return bool(due)


def take_answer(backend: Backend, peer: peers.Peer, letter: Mapping[str, Any]) -> None:
    id, answer = cases.id_in(letter), cbor.field(letter, "answer", str)
    if answer not in cases.ANSWERS:
        raise cbor.CborError("'answer' is none that we know")
    proof = Redemption.parse(cbor.field(letter, "redemption", bytes)) if "redemption" in letter else None
    if proof:
        proof.verify(backend.view.anchor)
    with backend.database.write() as connection:
        case = connection.execute(
            table.select().where(table.c.id == id, table.c.answers.is_not(None))
        ).first()
        if case is None or case.state not in cases.UNTRACED:
            return
        if proof and cases.case_id(proof.claim.token.window, proof.claim.pc_id, proof.claim.public) != id:
            raise Refused(Reason.PC_FORGED)
        answers, key = json.loads(case.answers), peers.fingerprint(peer.public)
        was = answers.get(key, {}).get("answer")
        answers[key] = {"backend": peer.name, "answer": answer}
        connection.execute(table.update().where(table.c.id == id).values(answers=json.dumps(answers)))
        now, them = backend.clock(), peers.actor(peer.name)
        if answer == "ours":
            referral = cbor.decode(case.referral, letters.MAX_BODIES)
            letters.write(backend, connection, peer.public, "referral", {"case": id, **referral})
            tally(connection, now, "backend", "refer", f"case {id}, to {them}", "")
        elif answer not in (was, "not_ours"):
            tally(connection, now, them, "answer", f"case {id}, {answer}", "")
        if proof:
            cases.convict_late(backend, connection, case, [proof])


def take_back(backend: Backend) -> None:
    """A referred case is ours again once its seller has called us, or no other backend is left to own it."""
    referred = sa.select(*table.c["id", "rsus", "answers", "pseudonym"]).where(table.c.state == "referred")
    with backend.database.read() as connection:
        keys = connection.scalars(sa.select(peer_table.c.public).where(peer_table.c.in_service))
        others = set(map(peers.fingerprint, keys))
        found = connection.execute(referred).all()
        ours = roster.callers_among(connection, map(_seller, found))
    for case in found:
        answers = json.loads(case.answers or "{}")
        if _seller(case) in ours or others <= {
            key for key in answers if answers[key]["answer"] == "not_ours"
        }:
            issuer = Pseudonym.parse(case.pseudonym).issuer
            with backend.database.write() as connection:
                seller = roster.certificate_of(connection, _seller(case)) if issuer.is_blank else issuer
                if cases.await_upload(backend, connection, case.id, "referred", seller):
                    why = "its RSU calls this backend, or none"
                    record(connection, backend.clock(), "backend", "waiting", f"case {case.id}", why)


def _seller(case: sa.Row[Any]) -> int:
    return cases.rsus_of(case)[0]

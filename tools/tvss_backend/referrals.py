"""Cases that other backends refer to us, since one of our RSUs sold the PC. `referring` is the other end.

A peer may be stolen. So a referral needs a message that the PC signed, we find the redemption ourselves, and
past a day's ration our own operator decides.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused, TvssError
from tvss.pki.pseudonym import Pseudonym
from tvss.wire import cbor
from tvss_backend import cases, letters, peers, reports, roster, service
from tvss_backend.backend import Backend, short_id
from tvss_backend.service import referrals
from tvss_server.database import count, insert_new, record
from tvss_server.service import DAY
from tvss_server.text import MAX_REASON, printable
from tvss_server.web import natural

# Of one peer, within the retention time.
MAX_QUESTIONS = 10_000
MAX_HELD = 1000

_ANSWER = sa.case(
    (referrals.c.fate.is_(None), sa.case((roster.has_called(referrals.c.rsu), "ours"), else_="not_ours")),
    (referrals.c.fate.in_(("too_old", "too_many")), referrals.c.fate),
    (service.reports.c.state == "open", "held"),
    (service.reports.c.state == "dismissed", "dismissed"),
    (service.cases.c.state.in_(("sealed", "unconfirmed")), "pending"),
    (service.cases.c.state == "referred", "waiting"),
    else_=service.cases.c.state,
)
_UNTOLD = (
    sa.select(*referrals.c["peer", "id"], *service.cases.c["window", "pc_id"], _ANSWER.label("answer"))
    .outerjoin_from(referrals, service.reports, service.reports.c.id == referrals.c.report)
    .outerjoin(service.cases, service.cases.c.id == referrals.c.id)
    .where(sa.func.coalesce(referrals.c.told, "") != _ANSWER)
    .limit(letters.MAX_LETTERS)
)


def _this(peer: bytes, id: str) -> sa.ColumnElement[bool]:
    return (referrals.c.peer == peer) & (referrals.c.id == id)


def take_question(backend: Backend, peer: peers.Peer, letter: Mapping[str, Any]) -> None:
    id, rsu = cases.id_in(letter), natural(letter, "rsu")
    with backend.database.write() as connection:
        # A peer that has been restored asks again.
        if connection.execute(referrals.update().where(_this(peer.public, id)).values(told=None)).rowcount:
            return
        if count(connection, referrals, referrals.c.peer == peer.public) >= MAX_QUESTIONS:
            raise TvssError(f"it has asked about more than {MAX_QUESTIONS} cases")
        insert_new(
            connection,
            referrals,
            [{"peer": peer.public, "id": id, "rsu": rsu, "opened": int(backend.clock())}],
        )


def take_referral(backend: Backend, peer: peers.Peer, letter: Mapping[str, Any]) -> None:
    id, reason = cases.id_in(letter), printable(cbor.field(letter, "reason", str))[:MAX_REASON]
    message = reports.read_message(backend, cbor.field(letter, "message", bytes))
    pc, this, now = message.pseudonym, _this(peer.public, id), backend.clock()
    if cases.case_id(pc.window, pc.id, pc.public) != id:
        raise Refused(Reason.PC_FORGED)
    suspect, them = cases.trace(backend, pc), peers.actor(peer.name)
    with backend.database.write() as connection:
        asked = connection.execute(referrals.select().where(this, roster.has_called(referrals.c.rsu))).first()
        if asked is None or not (pc.issuer.is_blank or pc.issuer.number == asked.rsu):
            raise TvssError("it referred a PC that none of our RSUs sold")
        if asked.fate:
            return
        fate, report = _fate(backend, connection, peer, pc), None
        if fate == "accepted":
            is_new = not count(connection, service.cases, service.cases.c.id == id)
            case = cases.decide(backend, connection, suspect, "misbehaviour", them, reason)
            if is_new:
                connection.execute(service.cases.update().filter_by(id=case).values(referred_by=peer.name))
            record(connection, now, them, "refer", f"case {case}", reason)
        elif fate == "held":
            report = short_id(peer.public, id.encode())
            row = {"id": report, "kind": "referral", "state": "open", "opened": int(now), "rsu": asked.rsu}
            row |= {"pc_id": pc.id, "pc_public": pc.public, "evidence": message.raw}
            insert_new(connection, service.reports, [row])
            record(connection, now, them, "refer", f"report {report}", reason)
        taken = {"opened": int(now), "received": int(now), "fate": fate, "report": report, "reason": reason}
        connection.execute(referrals.update().where(this).values(taken))


def _fate(backend: Backend, connection: sa.Connection, peer: peers.Peer, pc: Pseudonym) -> str:
    def so_far(fate: str, since: int = 0) -> int:
        theirs = referrals.c.peer == peer.public
        return count(connection, referrals, theirs, referrals.c.fate == fate, referrals.c.received >= since)

    if pc.window < backend.oldest_kept_window():  # we have deleted its record, through no fault of the RSU's
        return "too_old"
    if so_far("accepted", int(backend.clock()) // DAY * DAY) < backend.view.settings["referrals"]:
        return "accepted"
    return "held" if so_far("held") < MAX_HELD else "too_many"


def answer(backend: Backend) -> bool:
    """Tells peers of each change in what they asked about. Returns whether there was one."""
    with backend.database.read() as connection:
        due = connection.execute(_UNTOLD).all()
    for row in due:
        letter = {"case": row.id, "answer": row.answer}
        if row.answer == "revoked":
            for redemption in cases.redemptions_of(backend, row.pc_id, row.window):
                if cases.case_id(row.window, row.pc_id, redemption.claim.public) == row.id:
                    letter["redemption"] = redemption.raw
        with backend.database.write() as connection:
            connection.execute(referrals.update().where(_this(row.peer, row.id)).values(told=row.answer))
            letters.write(backend, connection, row.peer, "answer", letter)
    return bool(due)

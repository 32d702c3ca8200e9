"""The CA's half of Revoke: blacklisting, and the numbered feed from which backends learn of it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.pki.certificates import BackendCertificate
from tvss.pki.chain import PAIR_SIZE
from tvss.pki.token import Token
from tvss.revocation.revoked_backends import MAX_REVOKED_BACKENDS, NOTICE_CONTEXT, backend_id
from tvss_ca import keys, stock
from tvss_ca.ca import Session, describe
from tvss_ca.service import SERVICE, codes, enrolments, revocations
from tvss_server.ca_api import MAX_REVOCATIONS
from tvss_server.database import count, next_sequence


def is_revoked(session: Session, number: int) -> bool:
    return bool(count(session.connection, revocations, revocations.c.number == number))


def last_token_window(session: Session) -> int:
    """No token given out so far is for a later window, even by a copy whose clock is a window ahead."""
    return session.window + SERVICE.longest(session.state, "horizon")


def withdraw_codes(session: Session, role: str, name: str) -> int:
    unused = codes.delete().where(codes.c.role == role, codes.c.name == name, codes.c.used_by.is_(None))
    return session.connection.execute(unused).rowcount


def _publish(session: Session, number: int, **entry: Any) -> None:
    sequence = next_sequence(session.connection, revocations, session.now)
    session.connection.execute(revocations.insert(), {"sequence": sequence, "number": number, **entry})


def _publish_decoy(session: Session, number: int, cause: bytes | None) -> None:
    chain = {"chain_window": session.window, "chain_pair": os.urandom(PAIR_SIZE)}
    _publish(session, number, until=last_token_window(session), cause=cause, **chain)


def revoke(session: Session, number: int, actor: str, reason: str, cause: bytes | None = None) -> bool:
    """False if that was done already. It needs no enrolment on record, since a restore may have lost it."""
    enrolment = session.by_number(number)
    if is_revoked(session, number) or (enrolment and enrolment.revoked is not None):
        return False
    entry: dict[str, Any]
    if keys.is_vehicle(number):
        window, pair = session.chain_now(number, enrolment)
        entry = {"until": last_token_window(session), "chain_window": window, "chain_pair": pair}
    else:
        latest = int(session.now) + SERVICE.longest(session.state, "rsu_validity")
        entry = {"until": max(latest, enrolment.expires if enrolment else 0)}
    if enrolment is None or enrolment.role != "backend":
        _publish(session, number, cause=cause, **entry)
    subject = f"{'vehicle' if keys.is_vehicle(number) else 'rsu'} not on record, number {number}"
    if enrolment:
        session.update(number, revoked=int(session.now))
        # Or a code made earlier would let it straight back in.
        withdraw_codes(session, enrolment.role, enrolment.name)
        subject = describe(enrolment.role, enrolment.name, number)
    session.audit(actor, "revoke", subject, reason)
    return True


def vehicle_behind(session: Session, token: Token) -> int:
    """For a token that has been verified, and is recent enough to be evidence."""
    number = session.authority.locate(token)
    if not keys.is_vehicle(number) or number >= 1 << 53:
        raise Refused(Reason.TOKEN_FORGED)
    session.check_is_evidence(token.window)
    return number


def revoke_token(session: Session, raw: bytes, actor: str, reason: str) -> bytes:
    """Revoke, the paper's Algorithm 4: finds a token's vehicle and blacklists it. The token is not kept.

    The receipt names the vehicle's entry in the feed. So it is given only for the token that revokes, and for
    those that the published pair yields anyway. For any other it would link the vehicle's past.
    """
    token = Token.parse(raw)
    token.verify(session.authority.anchor, session.now)
    number = vehicle_behind(session, token)
    cause = keys.token_mark(session.authority, token.id)
    entry = session.connection.execute(revocations.select().where(revocations.c.number == number)).first()
    if entry is not None and token.window < entry.chain_window and cause != entry.cause:
        session.tally(actor, "refuse", f"a token of vehicle number {number}", "from before its revocation")
        return keys.receipt(session.authority, _decoy_for(session, number, cause))
    revoke(session, number, actor, reason, cause)
    return keys.receipt(session.authority, number)


def _decoy_for(session: Session, vehicle: int, cause: bytes) -> int:
    """An entry that looks like another vehicle's, since to add none would show whose the token is."""
    session.chain_now(vehicle, session.by_number(vehicle))  # the slow step of a true revocation
    numbers = keys.decoys_of(vehicle)
    own = revocations.select().where(revocations.c.number.between(numbers[0], numbers[-1]))
    taken = {row.number: row.cause for row in session.connection.execute(own)}
    for number in numbers:
        if number not in taken:
            _publish_decoy(session, number, cause)
        if taken.get(number, cause) == cause:
            return number
    session.connection.commit()  # or the refusal would undo its own audit
    raise Refused(Reason.EC_BLACKLISTED)


def feed(session: Session, after: int) -> dict[str, Any]:
    """The entries above `after`. If we have no entry `after`, we were restored, and say what we do have."""
    sequence = revocations.c.sequence
    reached = session.connection.scalar(sa.select(sa.func.max(sequence)).where(sequence <= after)) or 0
    if reached != after:
        return {"lost_after": reached, "entries": [], **_notices(session)}
    query = revocations.select().where(sequence > after).order_by(sequence).limit(MAX_REVOCATIONS)
    entries = []
    for row in session.connection.execute(query):
        entry = {"sequence": row.sequence, "receipt": keys.receipt(session.authority, row.number)}
        what = {"window": row.chain_window, "pair": row.chain_pair} if row.chain_pair else {"rsu": row.number}
        entries.append({**entry, **what, "until": row.until})
    return {"lost_after": None, "entries": entries, **_notices(session)}


def _notices(session: Session) -> dict[str, Any]:
    return {**_revoked_backends(session), "revoked_blanks": stock.revoked_blanks(session)}


def _revoked_backends(session: Session) -> dict[str, bytes]:
    """Names the revoked backends for boxes, each until the CA key that certified it retires."""
    query = enrolments.select().where(enrolments.c.role == "backend", enrolments.c.revoked.is_not(None))
    latest = query.order_by(enrolments.c.revoked.desc(), enrolments.c.number).limit(MAX_REVOKED_BACKENDS)
    ids = b"".join(
        backend_id(row.public)
        for row in session.connection.execute(latest)
        if not session.authority.anchor.is_retired(
            BackendCertificate(row.certificate).generation, session.now
        )
    )
    return {"revoked_backends": session.authority.signed(NOTICE_CONTEXT, ids)} if ids else {}


def remind(session: Session, receipts: Iterable[bytes], actor: str) -> None:
    for receipt in receipts:
        number = keys.number_in(session.authority, receipt)
        if number is None or is_revoked(session, number):
            continue
        if number >= keys.FIRST_DECOY:
            _publish_decoy(session, number, None)
        else:
            revoke(session, number, actor, "revoked before this database was restored")

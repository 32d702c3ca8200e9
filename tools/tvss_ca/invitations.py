"""One-time codes, with which one named box or backend enrols over the network."""

from __future__ import annotations

import secrets
from hashlib import sha256

import sqlalchemy as sa

from tvss.pki.region import Position
from tvss_ca import enrolment
from tvss_ca.ca import Enrolment, Session
from tvss_ca.enrolment import Applicant, Site
from tvss_ca.service import backend_secrets, codes
from tvss_server.database import insert_new
from tvss_server.errors import Denied

# Crockford's base 32, since people type these. Twenty letters are 100 bits.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_AS_MEANT = str.maketrans("OIL", "011", "- ")


def _digest(code: str) -> bytes:
    return sha256(code.upper().translate(_AS_MEANT).encode()).digest()


def is_pending(now: float) -> sa.ColumnElement[bool]:
    return codes.c.used_by.is_(None) & (codes.c.expires > int(now))


def withdraw_superseded(session: Session, applicant: Applicant, actor: str) -> None:
    """An RSU's earlier codes go if they are for another site. The rest may be in an installer's hands."""
    if applicant.site is None:
        return
    same_site = sa.tuple_(codes.c.latitude, codes.c.longitude, codes.c.max_reach) == sa.tuple_(
        *map(sa.literal, (*applicant.site.position, applicant.site.max_reach))
    )
    own = (codes.c.role == applicant.role) & (codes.c.name == applicant.name) & is_pending(session.now)
    if session.connection.execute(codes.delete().where(own, ~same_site)).rowcount:
        session.audit(actor, "withdraw", str(applicant), f"corrected to {applicant.site}")


def invite(
    session: Session, applicant: Applicant, again: bool, actor: str, reason: str, retires: bool = False
) -> tuple[str, int]:
    """The code, of which we keep only a hash, and when it expires."""
    old = session.by_name(applicant.role, applicant.name)
    if old and not again:
        raise enrolment.already_enrolled(applicant)
    withdraw_superseded(session, applicant, actor)
    code = "-".join("".join(secrets.choice(_ALPHABET) for _ in range(5)) for _ in range(4))
    expires = int(session.now) + session.settings["code_validity"]
    row = {"digest": _digest(code), "role": applicant.role, "name": applicant.name, "expires": expires}
    if applicant.site:
        row |= {**applicant.site.position._asdict(), "max_reach": applicant.site.max_reach}
    row |= {"replaces": old.number if old else None, "retires": retires, "actor": actor, "reason": reason}
    session.connection.execute(codes.delete().where(codes.c.expires <= int(session.now)))
    session.connection.execute(codes.insert(), row)
    session.audit(actor, "invite", str(applicant), reason)
    return code, expires


def look_up(session: Session, code: str) -> Enrolment:
    row = session.connection.execute(codes.select().where(codes.c.digest == _digest(code))).first()
    if row is None or row.expires <= session.now:
        raise Denied(
            401, "this code is wrong, has expired or was withdrawn; ask the CA's operator for another"
        )
    return row


def redeem(session: Session, code: str, role: str, public: bytes) -> Enrolment:
    row = look_up(session, code)
    if row.role != role:
        raise Denied(403, f"this code is for the role {row.role}, and the request is for {role}")
    if row.used_by not in (None, public):
        raise Denied(403, "this code has been used with another key")
    site = Site(Position(row.latitude, row.longitude), row.max_reach) if role == "rsu" else None
    current = session.by_name(role, row.name)
    again = current is not None and current.number == row.replaces
    applicant = Applicant(role, row.name, site)
    # First, since the end of the earlier enrolment withdraws the name's unused codes.
    session.connection.execute(codes.update().where(codes.c.digest == row.digest).values(used_by=public))
    actor = f"code from {row.actor}"
    return enrolment.enrol(session, applicant, public, again, actor, row.reason, bool(row.retires))


def join(session: Session, code: str, public: bytes, secret_digest: bytes) -> Enrolment:
    """A backend makes its own secret, so whoever carried the code never learns it."""
    if look_up(session, code).used_by == public and _backend(session, secret_digest) is None:
        raise Denied(403, "this code has been used with another secret")
    backend = redeem(session, code, "backend", public)
    insert_new(session.connection, backend_secrets, [{"digest": secret_digest, "number": backend.number}])
    return backend


def authenticate_backend(session: Session, secret: str) -> Enrolment:
    backend = _backend(session, sha256(secret.encode()).digest())
    if backend is None:
        raise Denied(401, "the CA does not know this backend; get a code and run `tvss-backend join`")
    if backend.revoked is not None:
        raise Denied(401, "this backend has been revoked")
    return backend


def _backend(session: Session, digest: bytes) -> Enrolment | None:
    query = backend_secrets.select().where(backend_secrets.c.digest == digest)
    row = session.connection.execute(query).first()
    return session.by_number(row.number) if row else None

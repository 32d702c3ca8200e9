"""Setup: giving a key its certificate, and renewing those of RSUs and backends."""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

import sqlalchemy as sa

from tvss.errors import Refused
from tvss.pki.certificates import BackendCertificate, Certificate, EnrolmentCertificate, RsuCertificate
from tvss.pki.region import Position
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss_ca import keys, poles, revoke
from tvss_ca.ca import Enrolment, Session, describe
from tvss_ca.service import enrolments
from tvss_server.errors import Denied

DEFAULT_MAX_REACH = 17  # the current window and four hours ahead
IN_SERVICE = enrolments.c.revoked.is_(None) & enrolments.c.retired.is_(None)


class Site(NamedTuple):
    """Where an RSU stands, and how far ahead it may issue."""

    position: Position
    max_reach: int

    def __str__(self) -> str:
        return "{}, {} with max_reach {}".format(*self.position.degrees, self.max_reach)


class Applicant(NamedTuple):
    """A box or backend that is to be enrolled."""

    role: str
    name: str
    site: Site | None = None  # RSUs have one

    def __str__(self) -> str:
        return describe(self.role, self.name)


def read_request(text: str) -> tuple[str, bytes]:
    """The role, as the CA calls it, and the key."""
    try:
        request = EnrolmentRequest.read(text)
    except Refused as refusal:
        raise Denied(
            400, f"this is not a whole enrolment request ({refusal}); `tvss enrol request` prints one"
        ) from None
    return "vehicle" if request.role == "obu" else "rsu", request.public


def credential(session: Session, enrolment: Enrolment) -> str:
    kind = EnrolmentCertificate if enrolment.role == "vehicle" else RsuCertificate
    return Credential(kind(enrolment.certificate), session.authority.anchor).text()


def check(session: Session, applicant: Applicant, public: bytes, again: bool) -> Enrolment | None:
    """Raises unless `enrol` would succeed. Returns the enrolment that this key has already, if it will do."""
    query = enrolments.select().where(enrolments.c.public == public, ~enrolments.c.replaced)
    known = session.connection.execute(query).first()
    if known is None:
        if session.connection.execute(enrolments.select().where(enrolments.c.public == public)).first():
            raise Denied(409, "this key has been retired; make a new key on the box")
    elif known.revoked is not None:
        raise Denied(409, "this key has been revoked; make a new key on the box")
    elif known.retired is not None:
        raise Denied(409, "this key has been retired; make a new key on the box")
    elif (known.role, known.name) != applicant[:2]:
        raise Denied(409, "this key is enrolled under another name; each box needs a key of its own")
    elif applicant.site and applicant.site != site_of(known):
        raise Denied(409, f"{applicant} has another position or reach; to change those it needs a new key")
    elif known.role != "vehicle" or session.now < known.expires:
        return known
    if not again and session.by_name(applicant.role, applicant.name):
        raise already_enrolled(applicant)
    return None


def already_enrolled(applicant: Applicant) -> Denied:
    gentler = ", and `tvss-ca replace` retires it without voiding its PCs" if applicant.role == "rsu" else ""
    return Denied(409, f"{applicant} has been enrolled before; --again revokes that enrolment{gentler}")


def enrol(
    session: Session,
    applicant: Applicant,
    public: bytes,
    again: bool,
    actor: str,
    reason: str,
    retires: bool = False,
) -> Enrolment:
    """The same key gets the same answer. A name's earlier enrolment is revoked, unless it `retires`."""
    if known := check(session, applicant, public, again):
        return known if known.role == "vehicle" else renew(session, known)
    if old := session.by_name(applicant.role, applicant.name):
        why = f": {reason}" if reason else ""
        if retires:
            poles.retire(session, old, actor, f"replaced{why}")
            revoke.withdraw_codes(session, old.role, old.name)
        elif old.retired is None:
            revoke.revoke(session, old.number, actor, f"enrolled again{why}")
        session.update(old.number, replaced=True)
    number = _free_number(session, applicant.role, public)
    certificate = _certify(session, applicant.role, number, public, applicant.site)
    window, pair = keys.chain_start(session.authority, number) if keys.is_vehicle(number) else (None, None)
    row = {
        "number": number,
        "role": applicant.role,
        "name": applicant.name,
        "public": public,
        "certificate": certificate.raw,
        "enrolled": int(session.now),
        "expires": certificate.not_after,
        "replaced": False,
        "chain_window": window,
        "chain_pair": pair,
    }
    if applicant.role == "rsu":
        poles.publish(session, number)
        if old:
            poles.publish(session, old.number, successor=number)
    session.audit(actor, "enrol", describe(applicant.role, applicant.name, number), reason)
    return session.connection.execute(enrolments.insert().returning(enrolments), row).one()


def renew(session: Session, enrolment: Enrolment) -> Enrolment:
    """Keeps the number, key and position. A certificate that is still fresh is given again."""
    held = (RsuCertificate if enrolment.role == "rsu" else BackendCertificate)(enrolment.certificate)
    is_fresh = held.not_before <= session.now < (held.not_before + held.not_after) / 2
    if is_fresh and held.generation == session.authority.anchor.newest.generation:
        return enrolment
    site = site_of(enrolment) if enrolment.role == "rsu" else None
    new = _certify(session, enrolment.role, enrolment.number, enrolment.public, site)
    statement = enrolments.update().where(enrolments.c.number == enrolment.number).returning(enrolments)
    return session.connection.execute(statement.values(certificate=new.raw, expires=new.not_after)).one()


def renew_rsu(session: Session, presented: RsuCertificate) -> Enrolment:
    """Our records decide, so it does not matter that the certificate has expired or its key has retired."""
    if revoke.is_revoked(session, presented.number):
        raise Denied(403, "this RSU has been revoked")
    enrolment = session.by_number(presented.number)
    if enrolment is None or (enrolment.role, enrolment.public) != ("rsu", presented.public):
        raise Denied(409, "the CA has no record of this RSU; have its enrolment request signed again")
    if enrolment.retired is not None:
        raise Denied(403, "this RSU has been retired")
    return renew(session, enrolment)


def ends_by(time: float) -> sa.ColumnElement[bool]:
    """Selects the enrolments in service whose certificate will have expired by then."""
    return IN_SERVICE & (enrolments.c.expires <= int(time))


def site_of(enrolment: Enrolment) -> Site:
    certificate = RsuCertificate(enrolment.certificate)
    return Site(certificate.position, certificate.max_reach)


def _free_number(session: Session, role: str, public: bytes) -> int:
    for attempt in count():
        number = keys.vehicle_number(session.now) if role == "vehicle" else keys.fixed_number(public, attempt)
        if session.by_number(number) is None:
            break
    if role != "vehicle" and revoke.is_revoked(session, number):  # and a restore lost its enrolment
        raise Denied(409, "this key has been revoked; make a new key on the box")
    return number


def _certify(session: Session, role: str, number: int, public: bytes, site: Site | None) -> Certificate:
    start = int(session.now)
    end = start + session.settings[f"{role}_validity"]
    if role == "vehicle":
        return session.authority.certify_vehicle(public, start, end, number)
    if site:
        return session.authority.certify_rsu(public, start, end, number, *site)
    return session.authority.certify_backend(public, start, end)

"""What a backend cannot tell about a suspect, since it takes the CA's secrets."""

from __future__ import annotations

from collections.abc import Sequence

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.pki import chain
from tvss.pki.certificates import FIRST_BLANK_NUMBER, RsuCertificate
from tvss.pki.opening import Opening
from tvss.pki.redemption import MAX_RIVAL_WINDOWS
from tvss.pki.token import Token
from tvss_ca import keys, revoke
from tvss_ca.ca import Ca, Session
from tvss_ca.service import enrolments
from tvss_server.ca_api import COMPARABLE_SECONDS
from tvss_server.database import audit, count, in_todays_audit
from tvss_server.errors import Denied


def reissue(ca: Ca, raw: bytes, actor: str) -> bytes:
    """The same token under the newest key. Whoever stole a retired key can sign, so we make it again."""
    token = Token.parse(raw)
    with ca.writing() as session:
        token.verify(session.authority.anchor, None)
        session.tally(actor, "reissue", "a token", "")
    with ca.reading() as session:
        number = revoke.vehicle_behind(session, token)
        # Only a vehicle on record, or a forged locator could have us hash a chain of any length.
        if session.by_number(number) is None or token.window > revoke.last_token_window(session):
            raise Refused(Reason.TOKEN_FORGED)
        numbers = enrolments.c.number
        oldest = session.connection.scalar(
            sa.select(sa.func.min(numbers)).where(numbers >= FIRST_BLANK_NUMBER)
        )
    start, pair = keys.chain_start(session.authority, number)
    if token.window < start:
        raise Refused(Reason.TOKEN_FORGED)
    # Every walk is as long as the oldest vehicle's, or its duration would give this one's age.
    chain.advance(pair, start - keys.chain_start(session.authority, oldest or number)[0])
    [held] = session.authority.tokens(number, chain.advance(pair, token.window - start), token.window, 1)
    ours, _ = held.unfold()
    if (ours.id, ours.holder) != (token.id, token.holder):
        raise Refused(Reason.TOKEN_FORGED)
    return ours.raw


def compare(session: Session, raw: bytes, rivals: Sequence[bytes], actor: str) -> bool:
    """Revokes the token's vehicle if a rival is its own too. The backend has seen them far apart at once.

    We must not see the places, so we cannot check that. But two old tokens are taken for strangers'. A
    yes costs a revocation, comes once for a vehicle and does not say which rival. Every call is counted. So
    a backend that lies learns little, and shows.
    """
    token, *others = tokens = [Token.parse(one) for one in (raw, *rivals)]
    for one in tokens:
        one.verify(session.authority.anchor, session.now)
        if abs(one.window - token.window) > MAX_RIVAL_WINDOWS:
            raise Refused(Reason.MALFORMED)
    session.tally(actor, "compare", f"{len(tokens)} tokens", "")
    number = revoke.vehicle_behind(session, token)
    own = [other for other in others if other.id != token.id and session.authority.locate(other) == number]
    is_clone = any(
        session.seconds_since(max(token.window, other.window)) <= COMPARABLE_SECONDS for other in own
    )
    return is_clone and revoke.revoke(
        session, number, actor, "clone", keys.token_mark(session.authority, token.id)
    )


def open_record(
    ca: Ca, issuer: RsuCertificate, window: int, subject: bytes, actor: str, reason: str
) -> tuple[int, list[Opening]]:
    """The RSU that sold a PC, and an opening under each key that it may have sealed the record with.

    We cannot check that the PC was reported. So each one is audited, and a backend has a ration of them.
    """
    with ca.reading() as session:
        authority = session.authority
        issuer.check_signature(authority.anchor)
        session.check_is_evidence(window)
        is_its_window = issuer.not_before < authority.anchor.start_of(window + 1) <= issuer.not_after
        if not is_its_window or window > revoke.last_token_window(session):
            raise Refused(Reason.PC_EXCEEDS_ISSUER)
    seller = authority.seller_behind(issuer)
    held = authority.opening_keys(seller, authority.anchor.epoch(window))
    openings = [Opening.of(key, window, subject) for key in (held.current, held.spare)]
    with ca.writing() as session:
        entry = f"opening {openings[0].reference(issuer)}"
        others = in_todays_audit(session.now, actor, "open") & (audit.c.subject != entry)
        if count(session.connection, audit, others) >= session.settings["openings"]:
            raise Denied(
                429, "this backend has had today's openings; `tvss-ca configure --openings` allows more"
            )
        session.tally(actor, "open", entry, reason)
    return seller, openings

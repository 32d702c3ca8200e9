"""What a backend cannot tell about a suspect's tokens, since it takes the CA's secrets."""

from __future__ import annotations

from collections.abc import Sequence

from tvss.errors import Reason, Refused
from tvss.pki import chain
from tvss.pki.redemption import MAX_RIVAL_WINDOWS
from tvss.pki.token import Token
from tvss_ca import keys, revoke
from tvss_ca.ca import Session


def reissue(session: Session, raw: bytes) -> bytes:
    """The same token under the newest key. Whoever stole a retired key can sign, so we make it again."""
    token = Token.parse(raw)
    token.verify(session.authority.anchor, None)
    number = revoke.vehicle_behind(session, token)
    start, pair = keys.chain_start(session.authority, number)
    # Only a vehicle on record, or a forged locator could have us hash a chain of any length.
    if session.by_number(number) is None or not start <= token.window <= revoke.last_token_window(session):
        raise Refused(Reason.TOKEN_FORGED)
    [held] = session.authority.tokens(number, chain.advance(pair, token.window - start), token.window, 1)
    ours, _ = held.unfold()
    if (ours.id, ours.holder) != (token.id, token.holder):
        raise Refused(Reason.TOKEN_FORGED)
    return ours.raw


def compare(session: Session, raw: bytes, rivals: Sequence[bytes], actor: str) -> bool:
    """Revokes the token's vehicle if a rival is its own too. The backend has seen them far apart at once.

    A yes costs a revocation, comes once for a vehicle and does not say which rival. Every call is counted.
    So a backend that lies learns little, and shows.
    """
    token, *others = tokens = [Token.parse(one) for one in (raw, *rivals)]
    for one in tokens:
        one.verify(session.authority.anchor, session.now)
        if abs(one.window - token.window) > MAX_RIVAL_WINDOWS:
            raise Refused(Reason.MALFORMED)
    session.tally(actor, "compare", f"{len(tokens)} tokens", "")
    number = revoke.vehicle_behind(session, token)
    is_clone = any(other.id != token.id and session.authority.locate(other) == number for other in others)
    return is_clone and revoke.revoke(session, number, actor, "clone")

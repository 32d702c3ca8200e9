"""Verifying stored redemptions. Nothing is convicted, listed or handed to the CA without passing here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from tvss.errors import Reason, Refused
from tvss.pki.redemption import Redemption
from tvss.pki.token import Token
from tvss_backend import faults, store
from tvss_backend.backend import Backend


def genuine(backend: Backend, redemptions: Iterable[Redemption]) -> list[Redemption]:
    """Those that the CA and the holder did sign. A forgery is deleted, and its RSU flagged."""
    good, forged = [], []
    for redemption in redemptions:
        try:
            redemption.verify(backend.view.anchor)
            good.append(redemption)
        except Refused as refusal:
            # We may be the ones who are behind, just after a rollover or a restore.
            if refusal.reason is not Reason.CA_KEY_UNKNOWN:
                forged.append((redemption, refusal.reason))
    if forged:
        with backend.database.write() as connection:
            for redemption, reason in forged:
                if store.remove(connection, redemption):
                    faults.flag(backend, connection, redemption.rsu, reason.value)
                    backend.records.labels("found_forged").inc()
    return good


def is_live(backend: Backend, token: Token) -> bool:
    """Whoever stole a key that has since retired could forge a token and date its claim from before."""
    return not backend.view.anchor.is_retired(token.generation, backend.clock())


def trusted(backend: Backend, proven: Sequence[Redemption]) -> list[Redemption]:
    """Of one token's redemptions, those whose holder a live token names, since a holder outlasts a rollover.

    If every token is retired, all of them: the CA then confirms the token before anything is listed.
    """
    holders = {r.claim.token.holder for r in proven if is_live(backend, r.claim.token)}
    return [r for r in proven if not holders or r.claim.token.holder in holders]

"""Verifying stored redemptions. Nothing is convicted, listed or handed to the CA without passing here."""

from __future__ import annotations

from collections.abc import Iterable

from tvss.errors import Reason, Refused
from tvss.pki.redemption import Redemption
from tvss_backend import roster, store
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
                    roster.flag(connection, redemption.rsu, reason.value)
                    backend.records.labels("found_forged").inc()
    return good


def can_convict(backend: Backend, redemption: Redemption) -> bool:
    """Whoever stole a key that has since retired could forge a token and date its claim from before."""
    return not backend.view.anchor.is_retired(redemption.claim.token.generation, backend.clock())

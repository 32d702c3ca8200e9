"""Verifying stored redemptions. Nothing is convicted, listed or handed to the CA without passing here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from tvss.errors import Reason, Refused
from tvss.pki.redemption import Redemption
from tvss.pki.token import Token
from tvss.wire.backhaul import MAX_PROOF_AGE
from tvss_backend import faults, store
from tvss_backend.backend import Backend

# The RSU's clock is within MAX_PROOF_AGE of ours, and the vehicle's is much nearer than that to the RSU's.
TIME_SLACK = 2 * MAX_PROOF_AGE
NO_FAULT = ("redemption", "sealed", "report", "too_old", "too_many")  # of a record's outcomes


def judge(backend: Backend, redemption: Redemption) -> str:
    """The outcome to count it under, by all that can be checked without verifying a signature."""
    rsu, time, window = redemption.rsu, redemption.time, redemption.claim.token.window
    earliest, latest = time - TIME_SLACK, time + TIME_SLACK
    if earliest > min(backend.clock(), rsu.not_after) or latest < rsu.not_before:
        return "impossible_time"
    anchor = backend.view.anchor
    if not anchor.window(earliest) <= window <= anchor.window(latest) + rsu.max_reach:
        return "impossible_time"
    if redemption.reach > rsu.max_reach:
        return Reason.PC_EXCEEDS_ISSUER.value
    return "redemption" if window >= backend.oldest_kept_window() else "too_old"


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

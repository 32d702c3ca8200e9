"""Clone detection: what to make of a token that has been spent more than once, or after its revocation."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from tvss.pki.redemption import Redemption, clone_evidence
from tvss_backend import cases, evidence, listing, reports, store
from tvss_backend.backend import Backend
from tvss_backend.service import watched
from tvss_server.database import count

# More records of one token than this are verified even if they agree, so that rubbish cannot pile up.
MAX_UNVERIFIED = 8
MAX_PER_RSU = 16  # records of one token that are kept

_DETECTOR = "clone detection"
_REASONS = {"key": "one token, two PC keys", "distance": "one token, at RSUs too far apart"}


def examine(backend: Backend, slot: bytes) -> None:
    with backend.database.read() as connection:
        stored = store.in_slots(connection, [slot])
        is_revoked = bool(count(connection, watched, watched.c.slot == slot))
    if not is_revoked and len(stored) <= MAX_UNVERIFIED and _contradiction(stored) is None:
        return  # a lost answer, and a retry at the next RSU
    view = backend.refresh()
    proven = evidence.genuine(backend, stored)
    found = _contradiction([redemption for redemption in proven if evidence.can_convict(backend, redemption)])
    with backend.database.write() as connection:
        if is_revoked:
            listing.list_redeemed(backend, connection, proven)
        elif found and found[0] == "distance" and view.settings["hold_distance"]:
            reports.hold(backend, connection, *found[1:])
        elif found:
            cases.convict(backend, connection, found[1], "clone", _DETECTOR, _REASONS[found[0]])
        for surplus in _surplus(stored, proven):
            store.remove(connection, surplus)
    if found and not is_revoked:
        cases.list_convicted(backend, slot)


def _contradiction(redemptions: Sequence[Redemption]) -> tuple[str, Redemption, Redemption] | None:
    """A second key if there is one, since that needs no review."""
    found = None
    for a, b in combinations(redemptions, 2):
        kind = clone_evidence(a, b)
        if kind == "key":
            return kind, a, b
        if kind and not found:
            found = kind, a, b
    return found


def _surplus(stored: Sequence[Redemption], proven: Sequence[Redemption]) -> list[Redemption]:
    """Each RSU has its own share, so none can crowd out another's. The first and last few are kept."""
    verified = {redemption.raw for redemption in proven}
    shares: dict[tuple[int, bool], list[Redemption]] = {}
    for redemption in stored:
        shares.setdefault((redemption.rsu.number, redemption.raw in verified), []).append(redemption)
    half = MAX_PER_RSU // 2
    return [redemption for share in shares.values() for redemption in share[half:-half]]

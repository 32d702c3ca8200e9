"""Clone detection: what to make of a token that has been spent more than once, or after its revocation.

Two keys for one token convict, and so do two places that nothing could travel between in the time. One copy
of a box can stay under that speed by buying hours ahead of the other. Each such token is then "relocated",
which an honest one on a train is too; `inquiries` convicts when two of one vehicle's contradict each other.

A vehicle may be far from an online RSU. It keeps its showings consistent all the same, but only while it
remembers them, which one restored from a backup does not. So what that distance explains is held for review.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import sqlalchemy as sa

from tvss.pki.redemption import Redemption, clone_evidence, is_relocated, sightings
from tvss.pki.region import DRIVING_SPEED, distance
from tvss_backend import cases, evidence, listing, reports, roster, store
from tvss_backend.backend import Backend
from tvss_backend.service import relocated, watched
from tvss_backend.unsealing import MAX_PER_RSU
from tvss_server.database import count, insert_new

# More records of one token than this are verified even if they agree, so that rubbish cannot pile up.
MAX_UNVERIFIED = 8

_REASONS = {"key": "one token, two PC keys", "distance": "one token, at RSUs too far apart"}


def examine(backend: Backend, slot: bytes) -> None:
    with backend.database.read() as connection:
        stored = store.in_slots(connection, [slot])
        is_revoked = bool(count(connection, watched, watched.c.slot == slot))
    if not (is_revoked or len(stored) > MAX_UNVERIFIED or _contradiction(stored) or _is_relocated(stored)):
        return  # a lost answer, and a retry at the next RSU
    view = backend.refresh()
    proven = evidence.genuine(backend, stored)
    holders = evidence.trusted(backend, proven)
    beyond_doubt = _contradiction(holders, partial(roster.leeway, backend))
    found = beyond_doubt or _contradiction(holders)
    with backend.database.write() as connection:
        if is_revoked:
            listing.list_redeemed(backend, connection, proven)
        elif found and found[0] == "distance" and (view.settings["hold_distance"] or not beyond_doubt):
            reports.hold(backend, connection, *found[1:])
        elif found:
            same_holder = [r for r in holders if r.claim.token.holder == found[1].claim.token.holder]
            cases.convict_clone(backend, connection, same_holder, _REASONS[found[0]])
        elif _is_relocated(holders):
            _follow_up(backend, connection, holders)
        for surplus in _surplus(stored, proven):
            store.remove(connection, surplus)
    if found and not is_revoked:
        cases.list_convicted(backend, slot)


def _is_relocated(redemptions: Sequence[Redemption]) -> bool:
    return is_relocated(sightings(redemptions))


def _follow_up(backend: Backend, connection: sa.Connection, proven: Sequence[Redemption]) -> None:
    """The CA's comparison revokes at once, so an operator who reviews distance gets a report instead."""
    if not backend.view.settings["hold_distance"]:
        insert_new(connection, relocated, [{"slot": store.slot(proven[0]), "compared": False}])
        return
    for a, b in combinations(proven, 2):
        is_too_fast = distance(a.rsu.position, b.rsu.position) > DRIVING_SPEED * abs(a.time - b.time)
        if is_too_fast and _is_relocated((a, b)):
            reports.hold(backend, connection, a, b)
            return


def _contradiction(
    redemptions: Sequence[Redemption], leeway: Callable[[Sequence[Redemption]], float] = lambda pair: 0.0
) -> tuple[str, Redemption, Redemption] | None:
    """A second key if there is one, since that needs no review."""
    found = None
    for a, b in combinations(redemptions, 2):
        kind = clone_evidence(a, b)
        if kind == "key":
            return kind, a, b
        if kind and not found and clone_evidence(a, b, leeway((a, b))):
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

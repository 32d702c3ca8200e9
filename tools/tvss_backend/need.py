"""Which revoked PCs a vehicle that passes some place needs to know of, and how soon."""

from __future__ import annotations

from collections import Counter
from functools import cache, partial
from typing import NamedTuple

from tvss.pki.list_part import Pc
from tvss.pki.pcrl import MAX_PCS, MAX_RSUS, MAX_WINDOWS
from tvss.pki.region import RADIO_RANGE, Position, area_radius, distance
from tvss_backend.backend import View

USUAL_SPEED = 30.0  # m/s. It only orders a list: what is on one goes by the fastest that a vehicle can be.
TRIP = 1200  # seconds to the next RSU
TIERS = 12  # the last two are for what is unlikely to be met on this trip
ISSUER_SHARES = 4  # what one RSU has issued beyond one of so many shares of a list comes last
# RSUs in one cell of this grid get the same parts, so a vehicle in a town does not fetch them at each.
CELL = 500_000  # 0.05 degree
CELL_RADIUS = 4000.0


class Content(NamedTuple):
    """What a list holds."""

    tiers: list[list[Pc]]  # those that can be met soonest come first
    rsus: dict[int, int]
    left_out: int  # entries that there was no room for


def cell_of(position: Position) -> Position:
    return Position(*(units // CELL * CELL + CELL // 2 for units in position))


def content(view: View, cell: Position) -> Content:
    """A list holds a PC if a vehicle that leaves here when the PC is issued could hear it before it expires.

    Each of the two can drive the radius of the PC's area. A revoked RSU's PCs go with it.
    """
    rsus = dict(sorted(view.listed_rsus.items(), key=lambda entry: entry[::-1])[-MAX_RSUS:])
    away, seconds = cache(partial(distance, cell)), view.anchor.window_seconds
    ranked = []
    for (issuer, centre, reach), pcs in view.areas.items():
        if issuer not in rsus and away(centre) <= 2 * area_radius(reach, seconds) + RADIO_RANGE + CELL_RADIUS:
            for window, entry, place, seen_at in pcs:
                tier = _tier(view, window, away(place), seen_at)
                ranked.append((tier, away(place), window, entry, issuer))
    ranked.sort()
    issued: Counter[int] = Counter()
    within, beyond = {}, {}
    for tier, _, window, entry, issuer in ranked:
        issued[issuer] += 1
        if issued[issuer] > MAX_PCS // ISSUER_SHARES:
            beyond[window, entry] = TIERS - 1
        elif (window, entry) not in within:
            within[window, entry] = tier
    ordered = [*within.items(), *(item for item in beyond.items() if item[0] not in within)]
    tiers: list[list[Pc]] = [[] for _ in range(TIERS)]
    for pc, tier in ordered[:MAX_PCS]:
        if pc[0] < view.oldest_window + MAX_WINDOWS:
            tiers[tier].append(pc)
    return Content(tiers, rsus, len(ordered) - sum(map(len, tiers)) + len(view.listed_rsus) - len(rsus))


def _tier(view: View, window: int, metres: float, seen_at: int) -> int:
    """By how much of the greatest gap that the two vehicles could close in one trip lies between them.

    The time is the middle of the present window, so that parts change no more often than entries expire.
    """
    anchor, seconds = view.anchor, view.anchor.window_seconds
    now = anchor.start_of(view.oldest_window) + seconds / 2
    if anchor.start_of(window) - now > max(TRIP, seconds / 2):
        return TIERS - 2
    lasts = min(TRIP, anchor.start_of(window + 1) - now + seconds / 4)
    closable = USUAL_SPEED * (max(0.0, now - seen_at) + 2 * lasts)
    return min(TIERS - 1, int(metres / closable * (TIERS - 2)))

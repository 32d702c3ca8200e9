"""Which revoked PCs a vehicle that passes some place needs to know of, and how soon."""

from __future__ import annotations

from collections import Counter
from functools import cache, partial
from math import log
from typing import NamedTuple

from tvss.pki.blank import BLANK_REACH
from tvss.pki.region import RADIO_RANGE, Position, area_radius, bearing, distance
from tvss.pki.zone import zone_centre
from tvss.revocation.parts import Pc
from tvss.revocation.pcrl import MAX_PCS, MAX_RSUS, MAX_WINDOWS
from tvss_backend.backend import Area, View
from tvss_backend.meeting import likelihood

# Each tier is less likely to be met than the one before, by this factor. The last but one is for all that is
# less likely still. Each tier can leave a part half full, and a list has room for no more of those.
TIERS, TIER_STEP = 20, 1.5
LIKELIEST = 0.5
ISSUER_SHARES = 4  # what one RSU has issued beyond one of so many shares of a list comes last
# RSUs in one cell of this grid get the same parts, so a vehicle in a town does not fetch them at each.
CELL = 500_000  # 0.05 degree
CELL_RADIUS = 4000.0
# Sightings this much alike share one likelihood, since a mass revocation lists PCs by the 100,000.
ALIKE_METRES, ALIKE_SECONDS, ALIKE_DEGREES = 2000, 120, 30


class Content(NamedTuple):
    """What a list holds."""

    tiers: list[list[Pc]]  # those likeliest to be met come first
    rsus: dict[int, int]
    left_out: int  # entries that there was no room for


def cell_of(position: Position) -> Position:
    return Position(*(units // CELL * CELL + CELL // 2 for units in position))


def reaches(view: View, area: Area, cell: Position) -> bool:
    """Whether a vehicle that leaves the cell when such a PC is issued could hear it before it expires.

    Each of the two can drive the radius of the PC's area.
    """
    (_, centre, reach), seconds = area, view.anchor.window_seconds
    nearest = distance(cell, centre)
    if reach == BLANK_REACH:  # it may be under a blank, whose area is round the zone's centre
        nearest = min(nearest, distance(cell, zone_centre(centre, seconds)))
    return nearest <= 2 * area_radius(reach, seconds) + RADIO_RANGE + CELL_RADIUS


def content(view: View, cell: Position) -> Content:
    """A list holds each PC that reaches its cell. A revoked RSU's PCs go with it."""
    rsus = dict(sorted(view.listed_rsus.items(), key=lambda entry: entry[::-1])[-MAX_RSUS:])
    away, seconds = cache(partial(distance, cell)), view.anchor.window_seconds
    towards, tier_of = cache(partial(bearing, to=cell)), cache(partial(_tier, seconds))
    start, ranked = view.anchor.start_of(view.oldest_window), []
    for area, pcs in view.areas.items():
        if (issuer := area[0]) not in rsus and reaches(view, area, cell):
            for window, entry, place, seen_at, heading in pcs:
                metres = away(place)
                turn = None
                if heading is not None and metres > CELL_RADIUS:
                    turn = round(abs((towards(place) - heading + 180) % 360 - 180) / ALIKE_DEGREES)
                alike = round(metres / ALIKE_METRES), round((seen_at - start) / ALIKE_SECONDS), turn
                ranked.append((tier_of(window - view.oldest_window, *alike), metres, window, entry, issuer))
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


def _tier(seconds: int, windows_ahead: int, distant: int, seen: int, turn: int | None) -> int:
    """The last three are in the steps that count as alike."""
    degrees = None if turn is None else turn * ALIKE_DEGREES
    chance = likelihood(
        distant * ALIKE_METRES, seen * ALIKE_SECONDS, degrees, windows_ahead * seconds, seconds
    )
    return min(TIERS - 2, max(0, int(log(LIKELIEST / max(chance, 1e-9), TIER_STEP))))

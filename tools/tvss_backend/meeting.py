"""How likely a vehicle that leaves an RSU is to meet a revoked one before the next, with no map to go by.

The figure only orders a list. What is on a list goes by the fastest that a vehicle can be.
"""

from __future__ import annotations

from math import cos, exp, radians
from statistics import NormalDist

TRIP = 1200.0  # seconds to the next RSU
DEPARTURES = 4  # times in the window at which the vehicle is taken to leave
CLOSING_SPEED = NormalDist(25.0, 7.0)  # m/s for each of two vehicles; less than on the road, which winds
ROAMING_SPEED = 30.0
ROADS_PART_AFTER = 10_000.0  # metres; the further apart two vehicles are, the fewer roads join them
HEADING_WEIGHT = 2.0
_MEAN_OVER_HEADINGS = 2.28  # of exp(HEADING_WEIGHT * cos), so that an unknown heading counts as any


def likelihood(metres: float, seen_at: float, turn: float | None, begins: float, seconds: float) -> float:
    """From 0 to about 1, for a PC that `begins` then and lasts a window of so many `seconds`.

    Its vehicle was last seen so far away, and had to `turn` by so many degrees to head for us. Times count
    from the start of the present window, so that parts change no more often than entries expire.
    """
    oncoming = roaming = 0.0
    for step in range(DEPARTURES):
        leaves = max(seen_at, (step + 0.5) / DEPARTURES * seconds)
        first, last = max(leaves, begins), min(leaves + TRIP, begins + seconds)
        if first < last:
            # The seconds that both have driven between them, when the PC can first and last be heard.
            least, most = (max(1.0, 2 * time - leaves - seen_at) for time in (first, last))
            oncoming += CLOSING_SPEED.cdf(metres / least) - CLOSING_SPEED.cdf(metres / most)
            # In a town, or in our own convoy, it may be anywhere within its reach.
            reach = ROAMING_SPEED * max(60.0, (least + most) / 2)
            roaming += (last - first) / TRIP * (ROADS_PART_AFTER / reach) ** 2 * max(0.0, 1 - metres / reach)
    oncoming *= ROADS_PART_AFTER / (ROADS_PART_AFTER + metres)
    if turn is not None:
        oncoming *= exp(HEADING_WEIGHT * cos(radians(turn))) / _MEAN_OVER_HEADINGS
    return (oncoming + roaming) / DEPARTURES

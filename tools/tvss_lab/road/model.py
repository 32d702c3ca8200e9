"""The road's frozen parameters. None was chosen by looking at our own results: keep it so.

In the paper's field trials the RSU's range changed widely from one pass to the next. So each pass draws its
contact time from the paper's table, and the whole scene shrinks or grows with it: the vehicle crosses the
RSU's range in that time, and the neighbours fill that range. Those near its two ends are hidden from each
other. Only ratios of distances matter, so the scene is laid out at one size and the vehicle's speed varies.
"""

from __future__ import annotations

import math
import random
from collections.abc import Sequence

MPH = 85
RANGE = 150.0  # metres: the paper's radius for an RSU
NEAREST_LANE, FARTHEST_LANE = 10.0, 40.0  # metres from the RSU: eight lanes
OUR_LANE = 25.0
LANES, LANE_WIDTH, HEADWAY = 8, 3.7, 10.0  # a group fills the lanes around ours, and then the row behind
HALF_CONTACT = math.sqrt(RANGE**2 - OUR_LANE**2)

EXPONENT = 3.0  # of path loss: ns-3's default
NAKAGAMI = 1.5  # the m of fast fading: ns-3's default under 80 m, which covers the field's ranges
DBM_AT_RANGE = -89.0  # the mean signal there, from `tvss-lab road --fit`

MESSAGE_BYTES = 100
MESSAGE_PERIOD = 0.1
MESSAGE_DEADLINE = 0.1
LISTENERS = 12  # about this many neighbours, spread along the road, count the messages that they hear


Place = tuple[float, float]


def abreast(number: int) -> Place:
    """Where a group's vehicle is as the group comes into range."""
    row, lane = divmod(number, LANES)
    return -HALF_CONTACT - row * HEADWAY, OUR_LANE + (-1) ** lane * math.ceil(lane / 2) * LANE_WIDTH


def places(vehicles: Sequence[Place], neighbours: int, rng: random.Random) -> list[Place]:
    """Of the RSU, of the vehicles, and of neighbours spread evenly along the road."""
    found = [(0.0, 0.0), *vehicles]
    for number in range(neighbours):
        along = 2 * (number + rng.random()) / neighbours - 1
        found.append((along * HALF_CONTACT, rng.uniform(NEAREST_LANE, FARTHEST_LANE)))
    return found

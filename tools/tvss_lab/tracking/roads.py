"""Three roads, and trips along them. Places are metres east and north, and times are seconds."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import NamedTuple

from tvss_lab.evaluate.paper import RSU_SPACING_MILES

Place = tuple[int, int]

WINDOW = 900
MILE = 1609
STRAIGHT_ON = 0.7  # at a city's crossing


class Waypoint(NamedTuple):
    """A junction that a vehicle passes."""

    time: float
    place: Place


class Road(NamedTuple):
    """It repeats without end, with an RSU at every multiple of `spacing`."""

    spacing: int
    blocks: int  # junctions from one RSU to the next
    is_grid: bool
    mph: int  # one of the paper's speeds, for contact times
    speed: float  # the mean, in m/s, stops included
    speed_spread: float  # between vehicles, as a share of the mean
    leg_spread: float  # the same for one vehicle, from block to block
    trip_windows: tuple[int, int]  # the least and the most
    lanes: int  # each way
    others_in_range: float  # on average

    def has_rsu(self, place: Place) -> bool:
        return not place[0] % self.spacing and not place[1] % self.spacing

    def route(self, start: float, rng: random.Random) -> Iterator[Waypoint]:
        block, speed = self.spacing // self.blocks, self.speed * rng.lognormvariate(0, self.speed_spread)
        east, north = rng.randrange(self.blocks) * block, rng.randrange(self.blocks) * block * self.is_grid
        heading = rng.choice([(1, 0), (-1, 0), (0, 1), (0, -1)][: 4 if self.is_grid else 2])
        while True:
            yield Waypoint(start, (east, north))
            if self.is_grid and rng.random() > STRAIGHT_ON:
                side = rng.choice((1, -1))
                heading = (side * heading[1], side * heading[0])
            east, north = east + block * heading[0], north + block * heading[1]
            start += block / speed * rng.lognormvariate(0, self.leg_spread)


_HIGHWAY = Road(RSU_SPACING_MILES * MILE, 4, False, 65, 29.0, 0.12, 0.04, (4, 14), 3, 0.0)

# "In range" is within 150 m. The motorway has six lanes of 1,200 vehicles an hour, the empty road 100 in all.
ROADS = {
    "empty": _HIGHWAY._replace(others_in_range=0.3),
    "motorway": _HIGHWAY._replace(others_in_range=20.0),
    "city": Road(1000, 2, True, 25, 8.0, 0.12, 0.4, (3, 7), 1, 20.0),
}

"""The region's roads and its revoked vehicles. No figure here was chosen by looking at results: keep it so.

RSUs stand 20 miles apart, along one highway or at every junction of a square grid of them. A vehicle keeps
one speed, buys PCs two windows ahead at each RSU until it is revoked, and then drives on with those it has.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss.pki.region import Position

WINDOW = DEFAULT_WINDOW_SECONDS
MPH = 0.44704
SPACING = 20 * 1609.344
SLOWEST, USUAL, FASTEST = 55 * MPH, 65 * MPH, 85 * MPH
LOOK_AHEAD = 2
GOES_STRAIGHT = 0.7  # at a junction
RADIUS = 10  # RSUs from the middle to the edge, which is further than a list reaches
HISTORY = (LOOK_AHEAD + 2) * WINDOW  # of driving before the revocation, and after it
# Revoked vehicles between two RSUs, at 5%. Every road of the grid has six lanes of 2,000 vehicles an hour.
# The highway has the paper's mass list, which is a standing jam of some 80,000 vehicles.
REVOKED = {"grid": round(0.05 * 6 * 2000 / 3600 * SPACING / USUAL), "highway": 4096}

Junction = tuple[int, int]  # RSUs east and north of the middle


def position(junction: Junction) -> Position:
    """On the equator, where a degree is as long either way."""
    east, north = (math.degrees(steps * SPACING / 6_371_000) for steps in junction)
    return Position.from_degrees(north, east)


class Purchase(NamedTuple):
    """One PC."""

    window: int
    junction: Junction
    time: float


class Leg(NamedTuple):
    """A drive from one RSU to the next."""

    start: Junction
    end: Junction
    leaves: float
    speed: float

    def meets(self, other: Leg) -> float | None:
        """When the two pass each other, whether head on or by overtaking."""
        if (other.start, other.end) == (self.end, self.start):
            time = (SPACING + self.speed * self.leaves + other.speed * other.leaves) / (
                self.speed + other.speed
            )
        elif (other.start, other.end) == (self.start, self.end) and other.speed != self.speed:
            time = (self.speed * self.leaves - other.speed * other.leaves) / (self.speed - other.speed)
        else:
            return None
        return time if 0 < self.speed * (time - self.leaves) < SPACING else None


class Vehicle(NamedTuple):
    """A revoked vehicle's drive, and the PCs that it holds when it is revoked."""

    legs: list[Leg]
    purchases: list[Purchase]


def vehicles(
    roads: str, revoked: int, radius: int, revoked_at: float, rng: random.Random
) -> Iterator[Vehicle]:
    headings = [(1, 0), (-1, 0), (0, 1), (0, -1)][: 4 if roads == "grid" else 2]
    across = range(-radius, radius + 1)
    for junction in [(east, north) for east in across for north in (across if roads == "grid" else [0])]:
        for number in range(revoked * len(headings) // 2):
            legs = _drive(
                junction, headings[number % len(headings)], roads == "grid", radius, revoked_at, rng
            )
            bought: dict[int, Purchase] = {}
            for leg in legs:
                first = int(leg.leaves // WINDOW)
                for window in range(first, first + LOOK_AHEAD + 1) if leg.leaves < revoked_at else ():
                    bought.setdefault(window, Purchase(window, leg.start, leg.leaves))
            yield Vehicle(legs, [pc for pc in bought.values() if pc.window >= revoked_at // WINDOW])


def _drive(
    at: Junction, heading: Junction, turns: bool, radius: int, revoked_at: float, rng: random.Random
) -> list[Leg]:
    """One that reaches an edge turns back, so that traffic is as dense everywhere."""
    speed, legs = rng.uniform(SLOWEST, FASTEST), []
    time = revoked_at - HISTORY - rng.random() * SPACING / speed
    while time < revoked_at + HISTORY:
        if turns and rng.random() > GOES_STRAIGHT:
            side = rng.choice((1, -1))
            heading = (side * heading[1], side * heading[0])
        if max(abs(at[0] + heading[0]), abs(at[1] + heading[1])) > radius:
            heading = (-heading[0], -heading[1])
        legs.append(Leg(at, at := (at[0] + heading[0], at[1] + heading[1]), time, speed))
        time += SPACING / speed
    return legs

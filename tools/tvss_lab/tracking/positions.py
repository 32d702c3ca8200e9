"""The tracker that reads each message's position, heading and speed, and nothing of the protocol."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tvss_lab.tracking.adversaries import Guess, pair
from tvss_lab.tracking.learner import Clues
from tvss_lab.tracking.roads import Place, Road
from tvss_lab.tracking.scenes import Scene

STRETCH = 300.0  # metres of road in one scene
HEADWAY = 7.5  # the least from one vehicle's nose to the next's
LANE = 3.5
FIX_ERROR = 1.5  # the deviation on each axis. It is drawn anew for each message, though a real error lingers.
SPEED_ERROR = 0.5
FURTHEST = 15  # metres; no greater miss is told from this


class Fix(NamedTuple):
    """What one message says."""

    east: float
    north: float
    heading: Place
    speed: float


def follow(scenes: Sequence[Scene], road: Road, rng: random.Random) -> Iterator[Guess]:
    """Carries each old PC's last fix forward, and looks for a new PC's first fix there."""

    def compare(scene: Scene) -> list[list[Clues]]:
        last, first = zip(*_fixes(scene, road, rng))
        usual_silence = sum(change.motion.silence for change in scene) / len(scene)
        return [[_miss(old, new, usual_silence) for new in first] for old in last]

    return pair(scenes, compare, rng)


def _fixes(scene: Scene, road: Road, rng: random.Random) -> Iterator[tuple[Fix, Fix]]:
    """Each vehicle's fixes on the two sides of its silence. Pooled trips have no lanes, so lots give them."""
    places_in_a_lane = max(int(STRETCH / HEADWAY), len(scene))
    spots = rng.sample(range(places_in_a_lane * road.lanes), len(scene))
    for spot, change in zip(spots, scene):
        (east, north), speed, silence = change.motion
        along = (spot // road.lanes - places_in_a_lane / 2) * HEADWAY
        right = (spot % road.lanes + 0.5) * LANE
        before, after = (
            Fix(
                rng.gauss(east * ahead + north * right, FIX_ERROR),
                rng.gauss(north * ahead - east * right, FIX_ERROR),
                (east, north),
                rng.gauss(speed, SPEED_ERROR),
            )
            for ahead in (along, along + speed * silence)
        )
        yield before, after


def _miss(old: Fix, new: Fix, seconds: float) -> Clues:
    east, north = (at + way * old.speed * seconds for at, way in zip((old.east, old.north), old.heading))
    metres = min(FURTHEST, int(math.hypot(new.east - east, new.north - north)))
    return metres, old.heading == new.heading, int(abs(old.speed - new.speed)).bit_length()

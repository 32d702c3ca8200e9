"""What the shares of successful passes mean over a long drive. All of this is calculated."""

from __future__ import annotations

import math
import random
import statistics
from typing import NamedTuple

from tvss_lab.evaluate.paper import RSU_SPACING_MILES

WINDOW_MINUTES = 15.0
RSUS_PER_TRIP = 200
TRIPS = 100


class Trip(NamedTuple):
    """How well a long drive is covered, and how much of it one RSU can link."""

    covered: float  # the share of the time with a valid PC
    mean_linked_minutes: float  # driven under the PCs from one contact
    most_linked_minutes: float


def minutes_between_rsus(mph: float) -> float:
    return 60 * RSU_SPACING_MILES / mph


def minutes_under_one_pseudonym(mph: float, success: float) -> float | None:
    """The paper's measure: a vehicle keeps its PC until a pass renews it. None if none ever does."""
    return minutes_between_rsus(mph) / success if success else None


def drive(mph: float, success: float, look_ahead: int, rng: random.Random) -> Trip:
    """Our PCs expire with their window, and a vehicle asks only for those that it lacks."""
    gap = minutes_between_rsus(mph) / WINDOW_MINUTES
    covered = 0.0
    batches = []
    for _ in range(TRIPS):
        start = valid_until = rng.random()
        for rsu in range(RSUS_PER_TRIP):
            now = start + rsu * gap
            horizon = math.floor(now) + look_ahead + 1
            if rng.random() < success and horizon > valid_until:
                batches.append(horizon - max(now, valid_until))
                valid_until = horizon
            covered += min(1.0, max(0.0, valid_until - now) / gap)
    return Trip(
        covered / (TRIPS * RSUS_PER_TRIP),
        WINDOW_MINUTES * statistics.fmean(batches or [0.0]),
        WINDOW_MINUTES * max(batches, default=0.0),
    )

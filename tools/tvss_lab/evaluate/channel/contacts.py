"""How long a passing vehicle is in range, drawn to fit the paper's table."""

from __future__ import annotations

import functools
import math
import random
from statistics import NormalDist, fmean
from typing import NamedTuple


class ContactTimes(NamedTuple):
    """A row of the paper's table, in seconds."""

    min: float
    median: float
    mean: float
    max: float


# Seconds by mph, from 100 passes each. The paper gives the least at 85 mph only as "<0.1".
FIELD_CONTACTS = {
    85: ContactTimes(0.08, 1, 1.39, 5),
    75: ContactTimes(0.32, 1, 1.91, 5),
    65: ContactTimes(0.61, 2, 2.07, 6),
    55: ContactTimes(1, 3, 3.30, 8),
    35: ContactTimes(3, 6, 5.75, 10),
    25: ContactTimes(3, 6, 6.30, 12),
}
RANGE_IN_DEVIATIONS = 5.0  # the expected range of 100 normal samples


def draw_contacts(mph: int, count: int, seed: int) -> list[float]:
    """One contact from each of `count` equally likely bands, so that few passes still span the table."""
    rng = random.Random(f"contacts {seed} {mph}")
    row, centre = FIELD_CONTACTS[mph], _centre(mph)
    contacts = [_quantile(row, centre, (band + rng.random()) / count) for band in range(count)]
    rng.shuffle(contacts)
    return contacts


def _quantile(row: ContactTimes, centre: float, share: float) -> float:
    """A log-normal, cut off at the row's least and greatest."""
    least, greatest = math.log(row.min), math.log(row.max)
    normal = NormalDist(centre, (greatest - least) / RANGE_IN_DEVIATIONS)
    low, high = normal.cdf(least), normal.cdf(greatest)
    return math.exp(normal.inv_cdf(low + share * (high - low)))


@functools.cache
def _centre(mph: int) -> float:
    """The centre that gives the row's mean. Its median is in whole seconds: too coarse to fit to."""
    row = FIELD_CONTACTS[mph]
    low, high = math.log(row.min), math.log(row.max)
    for _ in range(20):
        centre = (low + high) / 2
        mean = fmean(_quantile(row, centre, (band + 0.5) / 400) for band in range(400))
        low, high = (centre, high) if mean < row.mean else (low, centre)
    return centre

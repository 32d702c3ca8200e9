"""Sets of moments, as rows of a beginning and an end: in order, and with no overlap."""

from __future__ import annotations

import numpy as np

from tvss_lab.plan.geometry import Array


def seconds_before(spans: Array, times: Array) -> Array:
    """For each time, how much of the spans lies before it."""
    if not len(spans):
        return np.zeros(len(times))
    totals = np.append(0, np.diff(spans).cumsum())
    return np.asarray(np.interp(times, spans.ravel(), totals.repeat(2)[1:-1]))


def without(spans: Array, others: Array) -> Array:
    edges = np.unique(np.append(spans, others))
    middles = (edges[:-1] + edges[1:]) / 2
    inside, taken = (each.ravel().searchsorted(middles) % 2 == 1 for each in (spans, others))
    return np.stack([edges[:-1], edges[1:]], axis=1).compress(inside & ~taken, axis=0)

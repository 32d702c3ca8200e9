"""Where a vehicle parks, and so where its drives begin and end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from tvss.pki.region import IMPOSSIBLE_SPEED
from tvss_lab.plan.geometry import Array, Drive, lengths, places

PARKED_AFTER = 300.0  # seconds; longer than a red light
PARKED_WITHIN = 30.0  # metres, by which a fix wanders
WALKING_SPEED = 2.0  # m/s; points far apart in time, and no further apart than this, have a parking between
_LOOKED_AT = 1024  # points at a time, for the end of a parking


def drives(days: Iterable[Array], counts: Counter[str]) -> Iterator[Drive]:
    """`counts` gains the steps that are `moves`, the `jumps` among them, and `repeats` of a time."""
    times, way = np.empty(0), np.empty((0, 3))
    for day in days:
        day = day[np.argsort(day[:, 0], kind="stable")]
        is_new = np.append(True, np.diff(day[:, 0]) > 0)
        counts["repeats"] += int(np.diff(day[:, 1:], axis=0)[~is_new[1:]].any(axis=1).sum())
        times = np.append(times, day[is_new, 0])
        way = np.concatenate([way, places(day[is_new, 1], day[is_new, 2])])
        begins = 0
        for parks, leaves in _parkings(times, way):
            yield from _drive(times[begins : parks + 1], way[begins : parks + 1], counts)
            # A parking that lasts to the day's last point may go on, so its last minutes are seen again.
            goes_on = leaves == len(times) - 1
            begins = max(parks, int(times.searchsorted(times[-1] - PARKED_AFTER)) - 1) if goes_on else leaves
        times, way = times[begins:], way[begins:]
    if not any(_parkings(times, way)):
        yield from _drive(times, way, counts)


def _drive(times: Array, way: Array, counts: Counter[str]) -> Iterator[Drive]:
    if len(times) > 1 and lengths(way - way[0]).max() > 2 * PARKED_WITHIN:
        steps = lengths(np.diff(way, axis=0))
        jumps = steps > IMPOSSIBLE_SPEED * np.diff(times) + PARKED_WITHIN
        counts.update(moves=int(np.count_nonzero(steps)), jumps=int(jumps.sum()))
        yield Drive.through(times, way, np.where(jumps, np.nan, steps))


def _parkings(times: Array, way: Array) -> list[tuple[int, int]]:
    """The first and the last point of each."""
    seconds = np.diff(times)
    speeds = lengths(np.diff(way, axis=0)) / seconds
    is_slow = speeds < WALKING_SPEED
    parked = (seconds >= PARKED_AFTER) & (is_slow | (speeds > IMPOSSIBLE_SPEED))
    later = times.searchsorted(times + PARKED_AFTER)
    early = np.flatnonzero(later < len(times))
    last = 0
    for first in early[is_slow[early] & (lengths(way[later[early]] - way[early]) < PARKED_WITHIN)]:
        if first >= last and (stays_until := _last_near(way, first)) >= later[first]:
            last = first + np.flatnonzero(is_slow[first:stays_until])[-1] + 1  # it drives from there on
            parked[first:last] = True
    edges = np.flatnonzero(np.diff(parked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def _last_near(way: Array, first: int) -> int:
    for start in range(first, len(way), _LOOKED_AT):
        if (is_far := lengths(way[start : start + _LOOKED_AT] - way[first]) > PARKED_WITHIN).any():
            return start + int(is_far.argmax()) - 1
    return len(way) - 1

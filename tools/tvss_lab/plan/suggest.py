"""Places for more poles. Each in turn is the one that gives PCs for the most driving that still has none.

What a pole covers does not depend on the others, so this is the greedy rule for maximum coverage: its choice
gains at least 63% of what the best choice among the same places would.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from math import inf

import numpy as np

from tvss_lab.plan import spans
from tvss_lab.plan.geometry import Array, Drive, Poles
from tvss_lab.plan.grid import Grid
from tvss_lab.plan.vehicle import Rules, cover_of

MOST_PLACES = 20_000
LEAST_GAIN = 1.0  # seconds
_BATCH = 50_000  # passes


class Places:
    """Points of the tracks that are worth a try, about a radio's range apart."""

    def __init__(self, rules: Rules, radius: float) -> None:
        self._ahead = (rules.look_ahead + 1) * rules.window
        self._grid = Grid(radius, MOST_PLACES)

    def add(self, drive: Drive, gaps: Array) -> None:
        times = drive.marks(self._grid.size / 2)
        promise = spans.seconds_before(gaps, times + self._ahead) - spans.seconds_before(gaps, times)
        self._grid.add(drive.at(times), promise[:, None])

    def all(self) -> Array:
        return self._grid.cells()[0]


class Chooser:
    """Holds on disk the gaps, and the cover that each pass of each place would give.

    Vehicles are laid end to end on one line of time, so that a round is a few sums over whole batches.
    """

    def __init__(self, places: Array, radius: float, rules: Rules, scratch: sqlite3.Connection) -> None:
        self._poles, self._rules, self._scratch = Poles(places, radius), rules, scratch
        self._gaps: list[Array] = []
        self._passes: list[Array] = []  # rows of a place, and the beginning and the end of its cover
        self._held = 0
        self._vehicle: str | None = None
        self._shift, self._line_ends, self._batches = 0.0, 0.0, 0
        scratch.execute("CREATE TABLE batches (number INTEGER PRIMARY KEY, gaps, passes)")

    def add(self, vehicle: str, drive: Drive, gaps: Array) -> None:
        if vehicle != self._vehicle or drive.begins + self._shift > self._line_ends:  # nothing carries over
            if self._held > _BATCH:
                self._write()
            self._vehicle, self._shift = vehicle, self._line_ends + 1 - drive.begins
        contacts = self._poles.contacts(drive)
        since, until = cover_of(contacts, self._rules.window, self._rules.look_ahead)
        passes = np.stack([contacts.poles, since + self._shift, until + self._shift], axis=1)
        self._passes.append(passes[until > -inf])
        self._gaps.append(gaps + self._shift)
        self._held += len(passes)
        self._line_ends = max(
            self._line_ends, until.max(initial=drive.ends) + self._shift, drive.ends + self._shift
        )

    def choose(self) -> Iterator[tuple[Array, float]]:
        """Each place with the seconds that it gains, for as long as any gains some."""
        self._write()
        best = -1
        while True:
            gains = np.zeros(len(self._poles.places))
            for number in range(self._batches):
                gaps, passes = self._take_away(number, best)
                gained = spans.seconds_before(gaps, passes[:, 2]) - spans.seconds_before(gaps, passes[:, 1])
                gains += np.bincount(passes[:, 0].astype(int), gained, len(gains))
            best = int(gains.argmax())
            if gains[best] < LEAST_GAIN:
                return
            yield self._poles.places[best], float(gains[best])

    def _take_away(self, number: int, place: int) -> tuple[Array, Array]:
        """A batch, once a pole at that place has filled its gaps."""
        [row] = self._scratch.execute("SELECT gaps, passes FROM batches WHERE number = ?", [number])
        gaps, passes = np.frombuffer(row[0]).reshape(-1, 2), np.frombuffer(row[1]).reshape(-1, 3)
        gaps = spans.without(gaps, passes[passes[:, 0] == place, 1:])
        self._scratch.execute("UPDATE batches SET gaps = ? WHERE number = ?", [gaps.tobytes(), number])
        return gaps, passes

    def _write(self) -> None:
        passes, gaps = np.concatenate(self._passes), np.concatenate(self._gaps)
        passes = passes[np.lexsort((passes[:, 1], passes[:, 0]))]
        # A second pass of one place gains only what the first has left.
        again = np.flatnonzero(np.diff(passes[:, 0]) == 0) + 1
        passes[again, 1] = np.maximum(passes[again, 1], passes[again - 1, 2])
        passes = passes[spans.seconds_before(gaps, passes[:, 2]) > spans.seconds_before(gaps, passes[:, 1])]
        row = self._batches, gaps.tobytes(), passes.tobytes()
        self._scratch.execute("INSERT INTO batches VALUES (?, ?, ?)", row)
        self._gaps, self._passes, self._held, self._batches = [], [], 0, self._batches + 1

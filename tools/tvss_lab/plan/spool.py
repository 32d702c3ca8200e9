"""Points on disk, so that files of any length and in any order take the same memory."""

from __future__ import annotations

import sqlite3
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from tvss_lab.plan.geometry import Array
from tvss_server.service import DAY

POINTS_IN_MEMORY = 100_000


class Spool:
    """Give it every point, and then read `days` as often as need be."""

    def __init__(self, scratch: sqlite3.Connection) -> None:
        self.points = 0
        self.skipped: Counter[str] = Counter()  # points, by the reason
        self._numbers: dict[str, int] = {}
        self._held = array("d")
        self._scratch = scratch
        scratch.execute("CREATE TABLE points (vehicle, day, packed)")
        scratch.execute("CREATE INDEX in_order ON points (vehicle, day)")

    def add(self, vehicle: str, time: float, latitude: float, longitude: float) -> None:
        if not (latitude or longitude):
            self.skipped["have no fix"] += 1
            return
        number = self._numbers.setdefault(vehicle, len(self._numbers))
        self._held.fromlist([number, time, latitude, longitude])
        self.points += 1
        if not self.points % POINTS_IN_MEMORY:
            self._write()

    @property
    def vehicles(self) -> Collection[str]:
        return self._numbers.keys()

    def days(self) -> Iterator[tuple[str, Iterator[Array]]]:
        """Each vehicle with its days, each of which has rows of a time, a latitude and a longitude."""
        self._write()
        names = list(self._numbers)
        rows = self._scratch.execute("SELECT vehicle, day, packed FROM points ORDER BY vehicle, day, rowid")
        for number, own in groupby(rows, itemgetter(0)):
            packed = (b"".join(row[2] for row in day) for _, day in groupby(own, itemgetter(1)))
            yield names[number], (np.frombuffer(day).reshape(-1, 3) for day in packed)

    def _write(self) -> None:
        points, self._held = np.frombuffer(self._held).reshape(-1, 4), array("d")
        points = points[np.lexsort((points[:, 1] // DAY, points[:, 0]))]
        cuts = np.flatnonzero((np.diff(points[:, 0]) != 0) | (np.diff(points[:, 1] // DAY) != 0)) + 1
        self._scratch.executemany(
            "INSERT INTO points VALUES (?, ?, ?)",
            (
                (int(p[0, 0]), int(p[0, 1] // DAY), p[:, 1:].tobytes())
                for p in np.split(points, cuts)
                if len(p)
            ),
        )

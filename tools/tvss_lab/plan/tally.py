"""Adds up the drives of one scenario, in memory that does not grow with them."""

from __future__ import annotations

import heapq
import sqlite3
from array import array
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np

from tvss_lab.plan import spans
from tvss_lab.plan.geometry import Array, Drive, degrees, lengths
from tvss_lab.plan.grid import Grid
from tvss_lab.plan.vehicle import ONLINE, Played, Span

LEAST_GAP = 5.0  # seconds; a shorter one counts against the coverage, but is not listed
GAPS_KEPT = 100
ROAD_CELL = 20.0  # metres
MOST_ROAD_CELLS = 30_000

_AGES = np.append(0, np.geomspace(1, 1e8, 1000))  # seconds, 2% apart
_QUANTILES = {"median": 0.5, "p95": 0.95}
_NO_LOAD = {"passes": 0, "vehicles": 0, "pcs": 0, "pcs_in_busiest_minute": 0, "most_in_range": 0}

Figures = dict[str, Any]


class Tally:
    """Give it each vehicle's drives in turn. `on_gap` gets every gap, with its way in degrees."""

    def __init__(
        self,
        name: str,
        scratch: sqlite3.Connection,
        with_roads: bool,
        on_gap: Callable[[Figures, Array], object] | None = None,
    ) -> None:
        self._name, self._scratch, self._on_gap = name, scratch, on_gap
        self._roads = Grid(ROAD_CELL, MOST_ROAD_CELLS) if with_roads else None
        self._vehicle: str | None = None
        self._vehicles, self._driving, self._mute, self._gap_count = 0, 0.0, 0.0, 0
        self._longest: list[tuple[float, int, Figures]] = []
        self._waits = array("f")
        self._listed_at = -inf
        self._younger = np.zeros(len(_AGES))  # seconds driven with a list that is younger than each age
        self._oldest = 0.0
        scratch.execute(f"CREATE TABLE {name} (vehicle, pole, begins, ends, pcs)")

    def add(self, vehicle: str, drive: Drive, played: Played) -> None:
        if vehicle != self._vehicle:
            self._vehicle, self._vehicles, self._listed_at = vehicle, self._vehicles + 1, -inf
        gaps = played.gaps(drive)
        self._driving += drive.ends - drive.begins
        self._mute += sum(ends - begins for begins, ends in gaps)
        ready = gaps[0][1] if gaps and gaps[0][0] == drive.begins else drive.begins
        self._waits.append(inf if ready == drive.ends else ready - drive.begins)
        for begins, ends in gaps:
            if ends - begins >= LEAST_GAP:
                self._add_gap(drive, begins, ends)
        self._add_ages(drive, played.listed)
        rows = [(self._vehicles, *visit) for visit in played.visits]
        self._scratch.executemany(f"INSERT INTO {self._name} VALUES (?, ?, ?, ?, ?)", rows)
        if self._roads:
            times = drive.marks(self._roads.size / 2)
            way, mute = drive.at(times), spans.seconds_before(np.reshape(gaps, (-1, 2)), times)
            samples = np.hstack([way[:-1], np.diff(way, axis=0)])
            self._roads.add(samples, np.stack([np.diff(times), np.diff(mute)], axis=1))

    def figures(self, poles: Sequence[Figures]) -> Figures:
        loads = self._loads()
        return {
            "vehicles": self._vehicles,
            "driving_seconds": round(self._driving, 1),
            "covered_share": round(1 - self._mute / self._driving, 6),
            "first_pc": self._first_pc(),
            "list_age": self._list_age(),
            "rsus": [{**pole, **_NO_LOAD, **loads.get(at, {})} for at, pole in enumerate(poles)],
            **({"online_rsu": loads[ONLINE]} if ONLINE in loads else {}),
            "gap_count": self._gap_count,
            "gaps": [gap for *_, gap in sorted(self._longest, reverse=True)],
        }

    def roads(self) -> list[list[float]]:
        """Short strokes along the tracks: the degrees of each one's two ends, and its share with a PC."""
        assert self._roads
        samples, weights = self._roads.cells()
        half = samples[:, 3:] * (0.6 * self._roads.size / np.maximum(lengths(samples[:, 3:]), 1e-9))[:, None]
        shares = 1 - weights[:, 1:] / np.maximum(weights[:, :1], 1e-9)
        ends = [degrees(samples[:, :3] + side * half).round(5) for side in (-1, 1)]
        return list(np.hstack([*ends, shares.round(2)]).tolist())

    def _add_gap(self, drive: Drive, begins: float, ends: float) -> None:
        self._gap_count += 1
        if not self._on_gap and len(self._longest) == GAPS_KEPT and ends - begins <= self._longest[0][0]:
            return
        (north, east), (end_north, end_east) = degrees(drive.at([begins, ends])).tolist()
        gap = {
            "vehicle": self._vehicle,
            "cause": "start" if begins == drive.begins else "ran_out",
            "begins": round(begins, 1),
            "seconds": round(ends - begins, 1),
            "metres": round(np.ptp(np.interp([begins, ends], drive.times, drive.odometer))),
            "latitude": north,
            "longitude": east,
            "end_latitude": end_north,
            "end_longitude": end_east,
        }
        keep = heapq.heappush if len(self._longest) < GAPS_KEPT else heapq.heappushpop
        keep(self._longest, (ends - begins, -self._gap_count, gap))
        if self._on_gap:
            marks = drive.marks(max(2 * ROAD_CELL, gap["metres"] / 200))
            self._on_gap(gap, degrees(drive.at([begins, *marks[(begins < marks) & (marks < ends)], ends])))

    def _add_ages(self, drive: Drive, listed: Sequence[Span]) -> None:
        """A list's age is the time since it was last an RSU's current one."""
        now = drive.begins
        for begins, ends in (*sorted(listed), (drive.ends, drive.ends)):
            if begins > now and self._listed_at > -inf:
                self._younger += (_AGES - (now - self._listed_at)).clip(0, begins - now)
                self._oldest = max(self._oldest, begins - self._listed_at)
            self._younger += max(0, ends - max(now, begins))
            now = max(now, ends)
            if begins < drive.ends:
                self._listed_at = now

    def _first_pc(self) -> Figures:
        """A start that is parked again before it has a PC waits for ever, and None stands for that."""
        waits = np.array(self._waits)
        found = {key: np.quantile(waits, share, method="inverted_cdf") for key, share in _QUANTILES.items()}
        return {
            "starts": len(waits),
            "at_once": int((waits == 0).sum()),
            "never": int((waits == inf).sum()),
            **{
                f"{key}_seconds": None if wait == inf else round(float(wait), 1)
                for key, wait in found.items()
            },
        }

    def _list_age(self) -> Figures:
        """Over the driving that has a list at all."""
        total = self._younger[-1]
        ages = {key: _AGES[self._younger.searchsorted(share * total)] for key, share in _QUANTILES.items()}
        ages["longest"] = self._oldest
        return {
            "no_list_share": round(max(0, 1 - float(total) / self._driving), 6),
            **{
                f"{key}_seconds": round(min(age, self._oldest)) if total else None
                for key, age in ages.items()
            },
        }

    def _loads(self) -> dict[int, Figures]:
        rows = self._scratch.execute(f"""
            SELECT * FROM (
                SELECT pole, count(*), count(DISTINCT vehicle), sum(pcs) FROM {self._name} GROUP BY 1)
            JOIN (SELECT pole, max(sold) FROM (
                SELECT pole, sum(pcs) AS sold FROM {self._name} GROUP BY pole, CAST(begins / 60 AS INTEGER)
            ) GROUP BY 1) USING (pole)
            JOIN (SELECT pole, max(present) FROM (
                SELECT pole, sum(step) OVER (PARTITION BY pole ORDER BY time) AS present FROM (
                    SELECT pole, begins AS time, 1 AS step FROM {self._name}
                    UNION ALL SELECT pole, ends, -1 FROM {self._name})
            ) GROUP BY 1) USING (pole)""")
        return {pole: dict(zip(_NO_LOAD, load)) for pole, *load in rows}

"""Chooses the channel's free parameters, so that the baselines come near the paper's field results.

Our own system is never run here. Each stage tries a grid and keeps the point with the least
root-mean-square distance from the shares of passes that the paper reports.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from tvss_lab.evaluate import paper
from tvss_lab.evaluate.baseline_trials import LIST, Job
from tvss_lab.evaluate.channel.parameters import Parameters
from tvss_lab.evaluate.trials import draw_passes
from tvss_lab.evaluate.worker import Workers

FADE_SHARES = (0.0, 0.1, 0.2)
HIGHWAY_LOSSES = (0.3, 0.4, 0.45, 0.5, 0.6)
CITY_LOSSES = (0.1, 0.2, 0.25, 0.3, 0.4)
ROADSIDE_RTTS = (0.5, 0.65, 0.8, 0.95, 1.1)
LATENCY_SAMPLES = 60
MOST_RUNS = 2


def field_shares(system: str, mph: int, values: Sequence[float | None]) -> list[tuple[str, float, float]]:
    """For each figure that the paper gives for these passes: its name, the paper's share and ours."""
    if system != LIST:
        emulated = statistics.fmean(value is not None for value in values)
        return [(system, field, emulated) for at, field in paper.PC_SUCCESS[system].items() if at == mph]
    return [
        (name, field[mph], statistics.fmean((value or 0) >= paper.LIST_BYTES[name] for value in values))
        for name, field in paper.LIST_SUCCESS.items()
        if mph in field
    ]


def rms(differences: Sequence[float]) -> float:
    return math.sqrt(statistics.fmean(difference**2 for difference in differences))


class Fit:
    """The stages of the fit, each on the baselines' real passes."""

    def __init__(self, workers: Workers, passes: int, seed: int, log: Callable[[str], object]) -> None:
        self._workers = workers
        self._passes = passes
        self._seed = seed
        self._log = log
        self._tried: list[dict[str, Any]] = []

    def run(self) -> dict[str, Any]:
        best = Parameters(0.0, 0.0, 0.0, self._lte_rtt(), 1.0)
        grid = [best._replace(fade_share=f, highway_loss=h) for f in FADE_SHARES for h in HIGHWAY_LOSSES]
        best = self._nearest("highway", grid, (LIST, "tvss_tls"), (85, 55))
        grid = [best._replace(city_loss=loss) for loss in CITY_LOSSES]
        best = self._nearest("city", grid, (LIST, "tvss_tls"), (35, 25))
        grid = [best._replace(roadside_lte_rtt=rtt) for rtt in ROADSIDE_RTTS]
        best = self._nearest("backhaul", grid, ("secmace", "scms"), (85, 55, 25))
        return {"parameters": best._asdict(), "tried": self._tried}

    def _lte_rtt(self) -> float:
        """A cloud system's latency is linear in the round trip, so two points give the paper's ratio."""

        def latency(system: str, rtt: float) -> float:
            timings = (self._workers.time_exchange(system, rtt, True, str(n)) for n in range(LATENCY_SAMPLES))
            return statistics.median(timing.total for timing in timings)

        edge = latency("tvss_tls", 0.1)
        rtts = []
        for system, ratio in paper.LATENCY_RATIO.items():
            near, far = latency(system, 0.1), latency(system, 0.3)
            rtts.append(0.1 + 0.2 * (ratio * edge - near) / (far - near))
            self._log(f"latency   {system} needs lte_rtt={rtts[-1]:.3f}")
        return round(statistics.fmean(rtts), 2)

    def _nearest(
        self, stage: str, grid: Sequence[Parameters], systems: Sequence[str], speeds: Sequence[int]
    ) -> Parameters:
        distances = {}
        for point in grid:
            jobs = [
                Job(system, "paper", passage)
                for system in systems
                for mph in speeds
                for passage in draw_passes(point, mph, self._passes, self._seed)
            ]
            values = [outcome.value for outcome in self._workers.drive(jobs, MOST_RUNS, lambda: None)]
            shares = [
                share
                for n in range(0, len(jobs), self._passes)
                for share in field_shares(jobs[n].system, jobs[n].passage.mph, values[n : n + self._passes])
            ]
            distances[point] = distance = rms([emulated - field for _, field, emulated in shares])
            self._tried.append({"stage": stage, "parameters": point._asdict(), "rms": distance})
            settings = " ".join(f"{name}={value}" for name, value in point._asdict().items())
            pairs = " ".join(f"{emulated:.0%}/{field:.0%}" for _, field, emulated in shares)
            self._log(f"{stage:9} {settings} rms={distance:.1%} emulated/field: {pairs}")
        return min(distances, key=distances.__getitem__)

"""Plays the spooled tracks against the poles: as planned, without the online RSU, and with more poles."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from tvss.errors import TvssError
from tvss_ca.enrolment import DEFAULT_MAX_REACH
from tvss_lab.plan import geometry
from tvss_lab.plan.drives import drives
from tvss_lab.plan.geometry import Array, Drive, Poles
from tvss_lab.plan.machines import RealVehicle
from tvss_lab.plan.progress import progress
from tvss_lab.plan.spool import Spool
from tvss_lab.plan.suggest import Chooser, Places
from tvss_lab.plan.sumo import IN_DEGREES
from tvss_lab.plan.tally import Figures, Tally
from tvss_lab.plan.vehicle import Played, Rules, Vehicle

WITHOUT_ONLINE, WITH_SUGGESTED = "without_online", "with_suggested"

OnGap = Callable[[bool, Figures, Array], object]  # whether there was an online RSU, the gap, and its way


class Scenario(NamedTuple):
    """What is added to the user's poles."""

    suggested: bool
    online: bool

    @property
    def name(self) -> str:
        return "poles" + "_suggested" * self.suggested + "_online" * self.online


class Plan(NamedTuple):
    """The question."""

    poles: Sequence[Figures]  # each with its name, latitude, longitude and max_reach
    radius: float
    window: int
    look_ahead: int
    online: bool = False
    suggest: int = 0
    real: bool = False

    @property
    def rules(self) -> Rules:
        return Rules(self.window, self.look_ahead, [pole["max_reach"] for pole in self.poles], self.online)

    @property
    def places(self) -> Array:
        return geometry.places(*([pole[key] for pole in self.poles] for key in ("latitude", "longitude")))


class Study:
    """`on_gap` gets each gap that the user's poles leave. With it, the tallies keep their roads for a map."""

    def __init__(self, spool: Spool, scratch: sqlite3.Connection, on_gap: OnGap | None) -> None:
        self._spool, self._scratch, self._on_gap = spool, scratch, on_gap
        self.tallies: dict[Scenario, Tally] = {}
        self.steps: Counter[str] = Counter()  # as `drives` counts them

    def answer(self, plan: Plan) -> Figures:
        places = Places(plan.rules, plan.radius) if plan.suggest else None
        results = self._tally(plan, False, places)
        if places:
            suggested = self._suggest(plan._replace(online=False), places, results["driving_seconds"])
            more = results[WITH_SUGGESTED] = self._tally(plan._replace(poles=[*plan.poles, *suggested]), True)
            results["suggested"] = more.get(WITHOUT_ONLINE, more)["rsus"][len(plan.poles) :]
            results["covered_share_with_suggested"] = more["covered_share"]
        return results

    def _tally(self, plan: Plan, has_suggested: bool, places: Places | None = None) -> Figures:
        plans = [plan, plan._replace(online=False)] if plan.online else [plan]
        tallies = []
        for each in plans:
            scenario = Scenario(has_suggested, each.online)
            on_gap = partial(self._on_gap, each.online) if self._on_gap and not has_suggested else None
            tallies.append(Tally(scenario.name, self._scratch, bool(self._on_gap), on_gap))
            self.tallies[scenario] = tallies[-1]
        for vehicle, drive, outcomes in self._play("Playing again" if has_suggested else "Playing", plans):
            for tally, played in zip(tallies, outcomes):
                tally.add(vehicle, drive, played)
            if places:
                places.add(drive, _gaps(drive, outcomes[-1]))
        figures = tallies[0].figures(plan.poles)
        if plan.online:
            figures[WITHOUT_ONLINE] = tallies[1].figures(plan.poles)
            figures["covered_share_without_online"] = figures[WITHOUT_ONLINE]["covered_share"]
        return figures

    def _suggest(self, plan: Plan, places: Places, driving_seconds: float) -> list[Figures]:
        chooser = Chooser(places.all(), plan.radius, plan.rules, self._scratch)
        for vehicle, drive, [played] in self._play("Trying places", [plan._replace(real=False)]):
            chooser.add(vehicle, drive, _gaps(drive, played))
        suggested: list[Figures] = []
        with progress("Choosing", plan.suggest, " poles") as bar:
            for place, seconds in islice(chooser.choose(), plan.suggest):
                latitude, longitude = geometry.degrees(place).tolist()
                pole = {
                    "name": f"suggested {len(suggested) + 1}",
                    "latitude": latitude,
                    "longitude": longitude,
                }
                gain = {
                    "gain_seconds": round(seconds, 1),
                    "gain": round(seconds / driving_seconds, 6),
                }
                suggested.append({**pole, "max_reach": DEFAULT_MAX_REACH, **gain})
                bar.update()
        return suggested

    def _play(self, step: str, plans: Sequence[Plan]) -> Iterator[tuple[str, Drive, list[Played]]]:
        """Each drive, with what comes of it under each plan. They all have the same poles."""
        poles, all_rules = Poles(plans[0].places, plans[0].radius), [plan.rules for plan in plans]
        self.steps.clear()
        with progress(step, self._spool.points, " points") as bar:

            def counted(days: Iterator[Array]) -> Iterator[Array]:
                for day in days:
                    yield day
                    bar.update(len(day))

            for name, days in self._spool.days():
                vehicles = [
                    RealVehicle(rules, poles.places, name) if plan.real else Vehicle(rules)
                    for plan, rules in zip(plans, all_rules)
                ]
                for drive in drives(counted(days), self.steps):
                    contacts = poles.contacts(drive)
                    yield name, drive, [vehicle.play(drive, contacts) for vehicle in vehicles]
        self._check_steps()

    def _check_steps(self) -> None:
        if not self.steps["moves"]:
            raise TvssError(
                "no vehicle drives in these tracks: each has one point, or goes no faster than a walk."
                " Is a time in seconds, and does the vehicle's column name the vehicle and not the row?"
            )
        if self.steps["jumps"] > self.steps["moves"] / 2:
            raise TvssError(
                "most steps of these tracks are faster than 360 km/h. Are positions in degrees and times in"
                f" seconds, and has each vehicle a name of its own? If SUMO made them, {IN_DEGREES}"
            )


def _gaps(drive: Drive, played: Played) -> Array:
    return np.reshape(played.gaps(drive), (-1, 2))

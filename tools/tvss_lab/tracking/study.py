"""Runs the trips and the adversaries, and gives the figures."""

from __future__ import annotations

import itertools
import random
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from tvss_lab.evaluate.figures import Row, emulated_share
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.tracking import adversaries
from tvss_lab.tracking.adversaries import Guess, Scene
from tvss_lab.tracking.roads import ROADS, Road
from tvss_lab.tracking.sightings import Trip
from tvss_lab.tracking.trip import WINDOW, Conditions, Driver

TRIPS_PER_FORK = 25
# What a listener is left with if PCs hid a field. This shows what each gives away.
HIDDEN = {
    "window of issue": (adversaries.issuer, *adversaries.TIMING),
    "issuer": (adversaries.window_of_issue, *adversaries.TIMING),
    "both": adversaries.TIMING,
}


def study(roads: Sequence[str], vehicles: int, look_ahead: int, seed: int, at_once: int | None) -> list[Row]:
    driven: dict[Conditions, list[Trip]] = {}
    rows = []
    for name in roads:
        road, rng = ROADS[name], random.Random(f"{seed} {name}")
        # A vehicle drives alone, so roads that differ only in their traffic share their trips.
        both = [Conditions(road._replace(others_in_range=0), look_ahead, lie) for lie in (False, True)]
        for conditions in both:
            if conditions not in driven:
                driven[conditions] = drive(conditions, vehicles, seed, at_once)
        rows.append({"road": name, **_judge(road, driven[both[0]], driven[both[1]], rng)})
    return rows


def drive(conditions: Conditions, vehicles: int, seed: int, at_once: int | None = None) -> list[Trip]:
    def some(first: int) -> list[Trip]:
        numbers = range(first, min(vehicles, first + TRIPS_PER_FORK))
        return [Driver(conditions, number, seed).drive() for number in numbers]

    return list(itertools.chain.from_iterable(fork_map(some, range(0, vehicles, TRIPS_PER_FORK), at_once)))


def _judge(road: Road, honest: list[Trip], withheld: list[Trip], rng: random.Random) -> dict[str, Any]:
    def gather(trips: list[Trip]) -> list[Scene]:
        return adversaries.gather([c for trip in trips for c in trip.changes if c], road, rng)

    def link(trips: list[Trip], scenes: list[Scene], clues: Sequence[adversaries.Clue]) -> Row:
        guesses = list(adversaries.link(scenes, clues, road, rng))
        return {**_score(guesses), **_stretches(trips, guesses)}

    scenes = gather(honest)
    listener = link(honest, scenes, adversaries.LISTENER)
    return {
        "listener": listener,
        "backend": {**link(honest, scenes, adversaries.BACKEND), **_service(honest)},
        "backend_withholding": {
            **link(withheld, gather(withheld), adversaries.BACKEND),
            **_service(withheld),
        },
        # A top-up names one vehicle once a day, which joins no two of its PCs that a listener could not.
        "ca": {**listener, "named": _score(list(adversaries.name(scenes, road, rng)))},
        "listener_if_hidden": {field: link(honest, scenes, clues) for field, clues in HIDDEN.items()},
        "top_ups_chained": chain_top_ups(honest, rng),
    }


def chain_top_ups(trips: Sequence[Trip], rng: random.Random) -> Row:
    return _score(list(adversaries.date([trip.grants for trip in trips if trip.grants], rng)))


def _score(guesses: Sequence[Guess]) -> Row:
    if not guesses:
        return {"guesses": 0, "value": None, "chance": None, "times_chance": None}
    share, chance = emulated_share([g.right for g in guesses]), statistics.fmean(g.chance for g in guesses)
    return {"guesses": len(guesses), **share, "chance": chance, "times_chance": share["value"] / chance}


def _stretches(trips: Sequence[Trip], guesses: Iterable[Guess]) -> Row:
    """A stretch is the windows on both sides of an unbroken run of linked changes."""
    linked = {guess.change for guess in guesses if guess.right}
    longest = []
    for trip in trips:
        runs = (
            len(list(run)) for right, run in itertools.groupby(trip.changes, linked.__contains__) if right
        )
        longest.append((1 + max(runs, default=0)) * WINDOW / 60)
    return {"longest_minutes": max(longest), "median_longest_minutes": statistics.median(longest)}


def _service(trips: Sequence[Trip]) -> Row:
    seconds = sum(trip.seconds for trip in trips)
    return {
        "batches_chained": max(trip.batches_chained for trip in trips),
        "coverage": sum(trip.seconds_with_pc for trip in trips) / seconds if seconds else None,
    }

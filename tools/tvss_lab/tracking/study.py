"""Runs the trips and the adversaries, and gives the figures."""

from __future__ import annotations

import itertools
import random
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from tvss_lab.evaluate.figures import Row, emulated_share
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.tracking import adversaries, clues, positions
from tvss_lab.tracking.adversaries import Guess
from tvss_lab.tracking.roads import ROADS, WINDOW, Road
from tvss_lab.tracking.scenes import Scene, gather
from tvss_lab.tracking.sightings import Trip
from tvss_lab.tracking.trip import Conditions, Driver

TRIPS_PER_FORK = 25


def study(
    roads: Sequence[str],
    vehicles: int,
    look_ahead: int,
    seed: int,
    at_once: int | None,
    records: str = "clear",
) -> list[Row]:
    driven: dict[Conditions, list[Trip]] = {}
    rows = []
    for name in roads:
        road, rng = ROADS[name], random.Random(f"{seed} {name}")
        # A vehicle drives alone, so roads that differ only in their traffic share their trips.
        both = [
            Conditions(road._replace(others_in_range=0), look_ahead, lie, records) for lie in (False, True)
        ]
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
    def scenes_of(trips: list[Trip]) -> list[Scene]:
        return gather([change for trip in trips for change in trip.changes if change], road, rng)

    def link(trips: list[Trip], scenes: list[Scene], known: Sequence[clues.Clue]) -> Row:
        return _followed(trips, adversaries.link(scenes, known, road, rng))

    scenes = scenes_of(honest)
    return {
        "listener": link(honest, scenes, clues.LISTENER),
        "listener_without_memory": link(honest, scenes, clues.FORGETFUL_LISTENER),
        "backend": {**link(honest, scenes, clues.BACKEND), **_service(honest)},
        "backend_withholding": {**link(withheld, scenes_of(withheld), clues.BACKEND), **_service(withheld)},
        "ca_alone": link(honest, scenes, clues.CA_ALONE),
        "ca": {**link(honest, scenes, clues.CA), "named": _score(list(adversaries.name(scenes, road, rng)))},
        "position_tracker": _followed(honest, positions.follow(scenes, road, rng)),
        "listener_if_hidden": {
            field: link(honest, scenes, known) for field, known in clues.IF_HIDDEN.items()
        },
        "top_ups_chained": chain_top_ups(honest, rng),
    }


def chain_top_ups(trips: Sequence[Trip], rng: random.Random) -> Row:
    return _score(list(adversaries.date([trip.grants for trip in trips if trip.grants], rng)))


def _score(guesses: Sequence[Guess]) -> Row:
    if not guesses:
        return {"guesses": 0, "value": None, "chance": None, "times_chance": None}
    share, chance = emulated_share([g.right for g in guesses]), statistics.fmean(g.chance for g in guesses)
    return {"guesses": len(guesses), **share, "chance": chance, "times_chance": share["value"] / chance}


def _followed(trips: Sequence[Trip], guesses: Iterable[Guess]) -> Row:
    made = list(guesses)
    return {**_score(made), **_stretches(trips, made)}


def _stretches(trips: Sequence[Trip], guesses: Iterable[Guess]) -> Row:
    """A stretch is the windows on both sides of an unbroken run of linked changes."""
    linked = {guess.change.id for guess in guesses if guess.right and guess.change}
    longest = []
    for trip in trips:
        outcomes = (change is not None and change.id in linked for change in trip.changes)
        runs = (len(list(run)) for right, run in itertools.groupby(outcomes) if right)
        longest.append((1 + max(runs, default=0)) * WINDOW / 60)
    return {"longest_minutes": max(longest), "median_longest_minutes": statistics.median(longest)}


def _service(trips: Sequence[Trip]) -> Row:
    seconds = sum(trip.seconds for trip in trips)
    return {
        "batches_chained": max(trip.batches_chained for trip in trips),
        "coverage": sum(trip.seconds_with_pc for trip in trips) / seconds if seconds else None,
    }

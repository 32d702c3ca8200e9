"""Fits the signal at the edge of range to the paper's contact times, which its authors took with ping.

The paper does not give its ping interval. Its shortest contact is "<0.1" seconds, so we take 0.1.
"""

from __future__ import annotations

import functools
import random
import statistics
from typing import Any

from tvss_lab.evaluate.channel.contacts import FIELD_CONTACTS, ContactTimes, draw_contacts
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.road import model
from tvss_lab.road.air import RSU, VEHICLE, Air, load

PING = bytes(84)
PING_INTERVAL = 0.1
BEYOND = 2.0  # a drive begins and ends this many ranges from the RSU
TRIED_DBM = (-91.0, -90.0, -89.0, -88.0, -87.0, -86.0)


def fit(passes: int, seed: int) -> dict[str, Any]:
    load()
    field = FIELD_CONTACTS[model.MPH]
    found = {dbm: contact_times(dbm, passes, seed) for dbm in TRIED_DBM}
    return {
        "dbm_at_range": min(found, key=lambda dbm: abs(found[dbm].mean - field.mean)),
        "field": field._asdict(),
        "emulated": [{"dbm_at_range": dbm, **times._asdict()} for dbm, times in found.items()],
    }


def contact_times(dbm_at_range: float, passes: int, seed: int) -> ContactTimes:
    drives = list(enumerate(draw_contacts(model.MPH, passes, seed), seed * passes))
    times = list(fork_map(functools.partial(_first_to_last_answer, dbm_at_range), drives))
    return ContactTimes(min(times), statistics.median(times), statistics.fmean(times), max(times))


def _first_to_last_answer(dbm_at_range: float, drive: tuple[int, float]) -> float:
    seed, seconds = drive
    air = Air([(0.0, 0.0), (-BEYOND * model.HALF_CONTACT, model.OUR_LANE)], seed, dbm_at_range)
    answered: list[float] = []
    air.listeners = {
        RSU: lambda ping, _: air.send(RSU, ping),
        VEHICLE: lambda *_: answered.append(air.clock.now),
    }
    air.drive(VEHICLE, 2 * model.HALF_CONTACT / seconds)
    at = random.Random(seed).random() * PING_INTERVAL
    while at < BEYOND * seconds:
        air.clock.at(at, air.send, VEHICLE, PING)
        at += PING_INTERVAL
    air.run(BEYOND * seconds)
    return answered[-1] - answered[0] if answered else 0.0

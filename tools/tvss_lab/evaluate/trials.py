"""The experiments that every system is put through, as plain data."""

from __future__ import annotations

import random
from typing import NamedTuple

from tvss_lab.evaluate.channel.contacts import draw_contacts
from tvss_lab.evaluate.channel.link import Link
from tvss_lab.evaluate.channel.parameters import Parameters
from tvss_lab.evaluate.paper import LIST_BYTES, LOCAL_ENTRIES

OUR_ENTRY_BYTES = 10
SHORT_LIST_BYTES = {name: entries * OUR_ENTRY_BYTES for name, entries in LOCAL_ENTRIES.items()}
LIST_SIZES = sorted({*LIST_BYTES.values(), *SHORT_LIST_BYTES.values()})
SLOWDOWN_ROUNDS = 15  # of the calibration before each trial
CROWD_MPH = 25  # a full road is a slow one
CROWD_SECONDS = 6.0  # the median contact at that speed


class Pass(NamedTuple):
    """One vehicle going by one RSU. Every system meets the same contacts and the same fades."""

    parameters: Parameters
    mph: int
    seconds: float
    seed: str

    def rng(self, purpose: str) -> random.Random:
        return random.Random(f"{self.seed} {purpose}")

    def link(self, start: float, vehicle: int = 0) -> Link:
        return self.parameters.link(self.rng(f"link {vehicle}"), self.mph, start, self.seconds)


class Timing(NamedTuple):
    """One exchange on a clear channel, in seconds of virtual time."""

    total: float
    obu: float
    rsu: float
    rsu_issuing: float  # without TLS, as the paper counts it


def draw_passes(parameters: Parameters, mph: int, count: int, seed: int) -> list[Pass]:
    contacts = draw_contacts(mph, count, seed)
    return [Pass(parameters, mph, seconds, f"{seed} {mph} {n}") for n, seconds in enumerate(contacts)]


def crowd_pass(parameters: Parameters, seed: int) -> Pass:
    return Pass(parameters, CROWD_MPH, CROWD_SECONDS, f"{seed} crowd")

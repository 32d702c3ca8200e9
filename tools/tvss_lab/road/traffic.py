"""When vehicles come into an RSU's range, and for how long. Times are in seconds."""

from __future__ import annotations

import math
import random
from typing import NamedTuple

from tvss_lab.evaluate.channel.contacts import draw_contacts
from tvss_lab.road import model

SETTLING = 0.02  # for the neighbours' queues to fill
SPELL = 10.0  # of arrivals, in one scene
QUIET_BEFORE_SPELL = 1.0  # few scenes make a run, so each watches the neighbours for longer without the RSU


class Group(NamedTuple):
    """Vehicles side by side."""

    begins: float
    contact: float


class Traffic(NamedTuple):
    """One scene. The RSU is on the air from `begins`, and the neighbours' loss is counted until `ends`."""

    begins: float
    ends: float
    groups: list[Group]  # in order of arrival

    @property
    def last_leaves(self) -> float:
        return max(self.ends, *(group.begins + group.contact for group in self.groups))


def draw(passes: int, arrivals: float, seed: int) -> list[Traffic]:
    """Each group in a scene of its own; or, with `arrivals` a second, at random times in longer scenes."""
    contacts = draw_contacts(model.MPH, passes, seed)
    if not arrivals:
        begins = SETTLING + model.MESSAGE_PERIOD
        return [Traffic(begins, begins + contact, [Group(begins, contact)]) for contact in contacts]
    rng, begins = random.Random(f"arrivals {seed}"), SETTLING + QUIET_BEFORE_SPELL
    count = math.ceil(passes / math.ceil(SPELL * arrivals))
    scenes = []
    for share in (contacts[first::count] for first in range(count)):
        seconds = len(share) / arrivals
        times = sorted(begins + rng.random() * seconds for _ in share)
        scenes.append(Traffic(begins, begins + seconds, list(map(Group, times, share))))
    return scenes

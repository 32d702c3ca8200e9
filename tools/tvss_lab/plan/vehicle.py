"""What a vehicle's contacts buy it. Its box is off while it is parked, and keeps what it holds."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from tvss.obu.online import LEAD
from tvss_lab.plan.geometry import Array, Contacts, Drive

# How long a contact must last. A test checks that these serve most real vehicles on a lossy channel.
PC_SECONDS = 0.1
LIST_SECONDS = 0.3

ONLINE = -1  # the online RSU, among the poles' numbers
ONLINE_SECONDS = 2.0  # from having a network to having a PC and the list

Span = tuple[float, float]


class Rules(NamedTuple):
    """What is the same for every vehicle."""

    window: int
    look_ahead: int
    max_reach: Sequence[int]  # each pole's
    online: bool

    def ahead(self, pole: int) -> int:
        return self.look_ahead if pole == ONLINE else min(self.look_ahead, self.max_reach[pole] - 1)


def cover_of(contacts: Contacts, window: int, ahead: int | Array) -> tuple[Array, Array]:
    """From when and until when each contact gives PCs. One that is too short gives them until -inf."""
    since = contacts.begins + PC_SECONDS
    until = ((contacts.ends - PC_SECONDS) // window + ahead + 1) * window
    return since, np.where(since <= contacts.ends, until, -inf)


class Visit(NamedTuple):
    """One contact, and the number of PCs that it sold."""

    pole: int
    begins: float
    ends: float
    pcs: int


class Played(NamedTuple):
    """What came of one drive. Spans may overlap, and may reach beyond it."""

    covered: list[Span]  # it held a PC
    listed: list[Span]  # its list was the one that an RSU had
    visits: list[Visit]

    def gaps(self, drive: Drive) -> list[Span]:
        gaps, since = [], drive.begins
        for begins, ends in (*sorted(self.covered), (drive.ends, inf)):
            if since < min(begins, drive.ends):
                gaps.append((since, min(begins, drive.ends)))
            since = max(since, ends)
        return gaps


class Vehicle:
    """The shortcut. A vehicle's PCs are for windows in a row, so it need only know when the last one ends."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._until = -inf

    def play(self, drive: Drive, contacts: Contacts) -> Played:
        played = Played([(drive.begins, self._until)], [], [])
        aheads = np.array([self._rules.ahead(pole) for pole in contacts.poles.tolist()], int)
        columns = (
            contacts.begins,
            contacts.poles,
            contacts.ends,
            *cover_of(contacts, self._rules.window, aheads),
        )
        alone_from = drive.begins
        for begins, pole, ends, since, until in sorted(zip(*(column.tolist() for column in columns))):
            self._go_online(alone_from, begins, drive.ends, played)
            alone_from = max(alone_from, ends)
            played.visits.append(Visit(pole, begins, ends, self._buy(since, until, played)))
            if ends - begins >= LIST_SECONDS:
                played.listed.append((begins + LIST_SECONDS, ends))
        self._go_online(alone_from, drive.ends, drive.ends, played)
        return played

    def _go_online(self, alone_from: float, alone_until: float, parks: float, played: Played) -> None:
        window = self._rules.window
        while (asks := next_call(self._rules, self._until, alone_from)) < alone_until:
            if (served := asks + ONLINE_SECONDS) > parks:
                return
            pcs = self._buy(served, (served // window + self._rules.look_ahead + 1) * window, played)
            played.visits.append(Visit(ONLINE, asks, served, pcs))
            played.listed.append((served, served))

    def _buy(self, since: float, until: float, played: Played) -> int:
        if until == -inf:
            return 0
        window = self._rules.window
        pcs = max(0, round((until - max(self._until, since // window * window)) / window))
        self._until = max(self._until, until)
        played.covered.append((since, until))
        return pcs


def next_call(rules: Rules, covered_until: float, alone_from: float) -> float:
    """When a vehicle that hears no pole turns to the online RSU: once it lacks a PC that it soon needs.

    A real one draws its moment by lot, and this is the latest.
    """
    if not rules.online:
        return inf
    return max(alone_from, covered_until - LEAD / 2 * rules.window * bool(rules.look_ahead))

"""The paper's experiment on a real road: every pass of a known RSU needs a PC and a list, and is noted.

An RSU is known from the config, or once it has been heard. A pass begins with its first beacon or on coming
within the radius, and the vehicle then forgets its PCs and which lists it holds. It ends once the RSU is
silent and the vehicle is outside the radius, moving away. So a fade splits no pass, and a pass in which
nothing is heard still counts. A contact that never comes within the radius is no pass.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from tvss.limits import BoundedTable
from tvss.navigation.contacts import Contact
from tvss.obu.machine import Obu
from tvss.pki.region import Position, distance

KNOWN_RSUS = 256
LEAVING = 50.0  # metres beyond the radius, and beyond the nearest point, so that a noisy fix ends no pass


class Pass(NamedTuple):
    """One line of a drive test's log. The `seconds_to` figures count from the first beacon."""

    rsu: int
    latitude: float  # the RSU's
    longitude: float
    began: float
    nearest: float  # metres
    speed: float | None  # m/s at the nearest point
    contact_seconds: float | None  # from the first beacon to the last; None if none was heard
    seconds_to_pc: float | None
    seconds_to_list: float | None
    list_bytes: int | None  # 0 if the RSU has no list; None if its size was never heard
    had_token: bool  # without one, it could not have got a PC
    finished: bool  # False if the daemon stopped first


class _Approach:
    """A pass in the making."""

    def __init__(self, now: float, had_token: bool) -> None:
        self.began = now
        self.had_token = had_token
        self.nearest = inf
        self.speed: float | None = None
        self.first_heard: float | None = None
        self.last_heard = now
        self.pc_at: float | None = None
        self.list_at: float | None = None
        self.list_bytes: int | None = None

    def since_first_beacon(self, time: float | None) -> float | None:
        return None if time is None or self.first_heard is None else max(0.0, time - self.first_heard)


class DriveTest:
    """`follow` must be called before each turn of the OBU, so that a first beacon finds it with no PC."""

    def __init__(self, obu: Obu, rsus: dict[int, Position], radius: float) -> None:
        self.rsus: BoundedTable[int, Position] = BoundedTable(KNOWN_RSUS)
        for number, position in rsus.items():
            self.rsus.put(number, position)
        self._obu = obu
        self._radius = radius
        self._open: dict[int, _Approach] = {}
        self._places: dict[int, Position] = {}  # of the open passes' RSUs
        self._here: Position | None = None
        obu.forget_pseudonyms()

    def follow(self, now: float, here: Position | None, speed: float | None) -> list[Pass]:
        """The passes that have just ended."""
        live = self._obu.contacts.live
        for number, contact in live.items():
            self.rsus.put(number, contact.rsu.position)
            self._hear(self._open.get(number) or self._begin(number, now), contact, now)
        if here is None or here == self._here:
            return []
        self._here, ended = here, []
        for number, place in {**self.rsus, **self._places}.items():
            away = distance(here, place)
            approach = self._open.get(number) or (self._begin(number, now) if away <= self._radius else None)
            if approach is None:
                continue
            if away < approach.nearest:
                approach.nearest, approach.speed = away, speed
            elif number not in live and away > max(self._radius, approach.nearest) + LEAVING:
                ended += self._end(number, finished=True)
        return ended

    def stop(self) -> list[Pass]:
        return [one for number in list(self._open) for one in self._end(number, finished=False)]

    def _begin(self, number: int, now: float) -> _Approach:
        obu = self._obu
        obu.forget_pseudonyms()
        obu.downloads.start_afresh()
        self._places[number] = self.rsus[number]
        self._open[number] = _Approach(now, obu.wallet.has_token(obu.anchor.window(now)))
        return self._open[number]

    def _hear(self, approach: _Approach, contact: Contact, now: float) -> None:
        downloads = self._obu.downloads
        approach.first_heard = approach.first_heard or contact.began
        approach.last_heard = contact.heard_at
        approach.pc_at = approach.pc_at or contact.pc_at
        if approach.list_at is None:
            size, whole = downloads.list_bytes(contact), downloads.has_list_of(contact)
            if size or whole:  # or its size is not known yet, which is not the same as having no list
                approach.list_bytes = size
            if size and whole:
                approach.list_at = now

    def _end(self, number: int, finished: bool) -> list[Pass]:
        seen, place = self._open.pop(number), self._places.pop(number)
        if seen.nearest > self._radius:
            return []
        contact, to_pc, to_list = map(seen.since_first_beacon, (seen.last_heard, seen.pc_at, seen.list_at))
        where = (*place.degrees, seen.began, seen.nearest, seen.speed)
        return [Pass(number, *where, contact, to_pc, to_list, seen.list_bytes, seen.had_token, finished)]

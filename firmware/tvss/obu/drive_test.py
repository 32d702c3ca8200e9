"""The paper's experiment on a real road: every pass of a known RSU needs a PC and a list, and is noted.

An RSU is known from the config, or once it has been heard. A pass begins with its first beacon or on coming
within the radius, and the vehicle then forgets its PCs and which lists it holds. It ends once the RSU is
silent and the vehicle is outside the radius, moving away. So a fade splits no pass, and a pass in which
nothing is heard still counts. A contact that never comes within the radius is no pass.

The vehicle shows RSUs the same tokens and keys again, so they can link its passes. That is why it is a
machine of its own, which the daemon makes only when the config asks for it.
"""

from __future__ import annotations

import os
from math import inf
from typing import NamedTuple

from tvss.component import Moment
from tvss.limits import BoundedTable
from tvss.navigation.contacts import Contact
from tvss.obu.machine import Obu, ObuOptions
from tvss.obu.spend_history import Batch, SpendHistory
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import RandomBytes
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
    """A pass in the making. Its times are uptimes, but for `began`."""

    def __init__(self, now: float, had_token: bool) -> None:
        self.began = now
        self.had_token = had_token
        self.nearest = inf
        self.speed: float | None = None
        self.first_heard: float | None = None
        self.last_heard: float | None = None
        self.pc_at: float | None = None
        self.list_at: float | None = None
        self.list_bytes: int | None = None

    def since_first_beacon(self, time: float | None) -> float | None:
        return None if time is None or self.first_heard is None else max(0.0, time - self.first_heard)


class LinkableHistory(SpendHistory):
    """Lets a token be shown at any number of visits. It still never lets the vehicle look like a clone."""

    def would_link(self, window: int, batch: Batch) -> bool:
        return False

    def _would_chain(self, window: int, batch: Batch) -> bool:
        return False


class DriveTest(Obu):
    """An OBU that gives a `Pass` among its events as each one ends."""

    def __init__(
        self,
        wallet: Wallet,
        rsus: dict[int, Position],
        radius: float,
        options: ObuOptions = ObuOptions(),
        random_bytes: RandomBytes = os.urandom,
    ) -> None:
        showings, wallet.spend_history = wallet.spend_history.showings, LinkableHistory(wallet.anchor)
        wallet.spend_history.restore(showings)
        super().__init__(wallet, options, random_bytes)
        self.rsus: BoundedTable[int, Position] = BoundedTable(KNOWN_RSUS)
        for number, position in rsus.items():
            self.rsus.put(number, position)
        self._radius = radius
        self._open: dict[int, _Approach] = {}
        self._places: dict[int, Position] = {}  # of the open passes' RSUs
        self._here: Position | None = None

    def forget_pseudonyms(self) -> None:
        for pseudonym in self.wallet.pseudonyms.values():
            self.wallet.spend_history.recall(pseudonym)
        self.wallet.pseudonyms.clear()
        self.outlet.wake()

    def stop(self) -> None:
        for number in list(self._open):
            self._end_pass(number, finished=False)

    def _poll(self, now: Moment) -> list[bytes]:
        self._follow(now)  # first, so that a first beacon finds the vehicle with no PC
        return super()._poll(now)

    def _follow(self, now: Moment) -> None:
        live, track = self.contacts.live, self.navigator.places.current
        for number, contact in live.items():
            self.rsus.put(number, contact.rsu.position)
            self._hear(self._open.get(number) or self._begin(number, now.unix), contact, now.up)
        if track is None or track.position == self._here:
            return
        self._here = track.position
        for number, place in {**self.rsus, **self._places}.items():
            away = distance(track.position, place)
            if number not in self._open and away > self._radius:
                continue
            approach = self._open.get(number) or self._begin(number, now.unix)
            if away < approach.nearest:
                approach.nearest, approach.speed = away, track.speed
            elif number not in live and away > max(self._radius, approach.nearest) + LEAVING:
                self._end_pass(number, finished=True)

    def _begin(self, number: int, now: float) -> _Approach:
        self.forget_pseudonyms()
        self.downloads.fetch_again()
        self._places[number] = self.rsus[number]
        self._open[number] = _Approach(now, self.wallet.has_token(self.anchor.window(now)))
        return self._open[number]

    def _hear(self, approach: _Approach, contact: Contact, up: float) -> None:
        approach.first_heard = approach.first_heard or contact.began.up
        approach.last_heard = contact.heard_at
        approach.pc_at = approach.pc_at or contact.pc_at
        if approach.list_at is None:
            size, whole = self.downloads.list_bytes(contact), self.downloads.has_list_of(contact)
            if size or whole:  # or its size is not known yet, which is not the same as having no list
                approach.list_bytes = size
            if size and whole:
                approach.list_at = up

    def _end_pass(self, number: int, finished: bool) -> None:
        seen, place = self._open.pop(number), self._places.pop(number)
        if seen.nearest <= self._radius:
            times = map(seen.since_first_beacon, (seen.last_heard, seen.pc_at, seen.list_at))
            where = (number, *place.degrees, seen.began, seen.nearest, seen.speed)
            self.outlet.emit(Pass._make((*where, *times, seen.list_bytes, seen.had_token, finished)))

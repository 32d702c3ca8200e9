"""An OBU's time and position: from gpsd and the system's clock, or a fixed place and that clock alone."""

from __future__ import annotations

import time
from collections import Counter
from typing import TYPE_CHECKING, Any

from tvss.component import Moment, Periodic
from tvss.config.settings import Settings
from tvss.errors import Reason
from tvss.host.clock import uptime
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.navigation.contacts import Contacts
from tvss.navigation.navigator import Navigator, area_of
from tvss.obu.wallet import Wallet
from tvss.pki.region import SQUARE_RADIUS, Position, distance
from tvss.storage.obu_store import load_area, save_area

if TYPE_CHECKING:
    from tvss.host.gpsd import Gpsd


class Navigation(Periodic):
    """Tells the OBU when and where it is, and names what is wrong with either."""

    def __init__(
        self,
        settings: Settings,
        navigator: Navigator,
        contacts: Contacts,
        wallet: Wallet,
        drops: Counter[Reason],
        loop: Loop,
        log: Log,
    ) -> None:
        place = settings.position
        self._navigator = navigator
        self._contacts = contacts
        self._wallet = wallet
        self._drops = drops
        self._log = log
        self._state_dir = settings.main.state_dir
        self._stale_beacons = 0
        self._fixed: Position | None = None
        self._area: Position | None = None
        self._gpsd: Gpsd | None = None
        if place.latitude is not None and place.longitude is not None:
            self._fixed = Position.from_degrees(place.latitude, place.longitude)
            navigator.set_position(self._fixed)
        else:
            from tvss.host import gpsd  # with its JSON, which a fixed position does without

            self._gpsd = gpsd.Gpsd(
                place.gpsd_host, place.gpsd_port, loop, lambda fix: navigator.take(fix, uptime())
            )
            self._area = load_area(self._state_dir, log.warning)
            bought_at = wallet.spend_history.last_place_of(max(wallet.pseudonyms, default=0))
            navigator.recall(self._area, wallet.pseudonyms, time.time(), bought_at)

    def now(self) -> float:
        return self._navigator.now(time.time(), uptime()) if self._gpsd else time.time()

    def tend(self) -> None:
        self._log.problem("clock", self._clock_fault())
        if self._gpsd:
            navigator = self._navigator
            fault = navigator.position_dispute() or (None if self._position else self._gpsd.why_no_fix)
            self._log.problem("position", fault)
            self._log.problem("time source", navigator.time_dispute())
            self._gpsd.keep_connected()
            if not self._contacts.live:  # a contact is too short to wait for the disk
                self._log.attempt("area storage", self._save_area)

    def finish(self) -> None:
        self._log.attempt("area storage", self._save_area)

    def status(self, now: Moment) -> dict[str, Any]:
        position, navigator = self._position, self._navigator
        latitude, longitude = position.degrees if position else (None, None)
        return {
            "time": {
                "source": navigator.time_source if self._gpsd else "system",
                "now": now.unix,
                "confirmed": navigator.clocks.is_confirmed(now.up),
            },
            "position": {
                "source": "gpsd" if self._gpsd else "fixed",
                "latitude": latitude,
                "longitude": longitude,
            },
        }

    @property
    def _position(self) -> Position | None:
        track = self._navigator.places.current
        return track.position if track else self._fixed

    def _save_area(self) -> None:
        here = self._navigator.last_position
        if self._gpsd and here and (self._area is None or distance(here, self._area) > SQUARE_RADIUS):
            save_area(self._state_dir, area_of(here))
            self._area = area_of(here)

    def _clock_fault(self) -> str | None:
        wallet, stale_before = self._wallet, self._stale_beacons
        self._stale_beacons = self._drops[Reason.BEACON_STALE]
        if wallet.anchor.window(self.now()) < wallet.ratchet.window:
            return "it is before a time that this box has already seen: set it, or get gpsd a fix"
        if self._stale_beacons > stale_before and not self._contacts.live:
            if self._navigator.clocks.is_confirmed(uptime()):
                return None  # it is that RSU's clock which is wrong, or its beacon is a recording
            return "it disagrees with every beacon heard: check it, or get gpsd a fix"
        return None

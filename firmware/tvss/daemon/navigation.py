"""An OBU's time and position, and the log of its contacts."""

from __future__ import annotations

from functools import partial
from typing import Any

from tvss.config.settings import Settings
from tvss.daemon.base import Service
from tvss.errors import Reason
from tvss.events import ContactEnded, Event
from tvss.host.clock import Clock
from tvss.host.gpsd import Gpsd
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.obu.machine import Obu
from tvss.pki.region import Position
from tvss.storage.contact_log import append_contact


class Navigation(Service):
    """Tells the OBU when and where it is, and names what is wrong with either."""

    def __init__(self, settings: Settings, obu: Obu, loop: Loop, log: Log) -> None:
        place = settings.position
        self._obu = obu
        self._log = log
        self._contact_log = settings.obu.contact_log
        self._fixed: Position | None = None
        self._gpsd: Gpsd | None = None
        if place.latitude is not None and place.longitude is not None:
            self._fixed = Position.from_degrees(place.latitude, place.longitude)
        else:
            self._gpsd = Gpsd(place.gpsd_host, place.gpsd_port, loop)
        self._clock = Clock(self._gpsd)
        self._stale_beacons = 0

    def now(self) -> float:
        return self._clock.now()

    def before_turn(self) -> None:
        obu = self._obu
        self._clock.update(floor=obu.anchor.start_of(obu.wallet.ratchet.window))
        obu.set_position(self._position)

    def handle(self, event: Event) -> None:
        if isinstance(event, ContactEnded) and self._contact_log:
            self._log.attempt("contact log", partial(append_contact, self._contact_log, event))

    def tend(self) -> None:
        if self._gpsd:
            self._log.problem("position", self._gpsd.fault)
            self._gpsd.keep_connected()
        self._log.problem("clock", self._clock_fault())

    def status(self) -> dict[str, Any]:
        position = self._position
        latitude, longitude = position.degrees if position else (None, None)
        return {
            "time": {"source": self._clock.source, "now": self.now()},
            "position": {
                "source": "gpsd" if self._gpsd else "fixed",
                "latitude": latitude,
                "longitude": longitude,
            },
        }

    @property
    def _position(self) -> Position | None:
        return self._gpsd.position if self._gpsd else self._fixed

    def _clock_fault(self) -> str | None:
        obu, stale_before = self._obu, self._stale_beacons
        self._stale_beacons = obu.drops[Reason.BEACON_STALE]
        if obu.anchor.window(self.now()) < obu.wallet.ratchet.window:
            return "it is before a time that this box has already seen: set it, or get gpsd a fix"
        if self._stale_beacons > stale_before and not obu.rsus_in_range:
            return "it disagrees with every beacon heard: check it, or get gpsd a fix"
        return None

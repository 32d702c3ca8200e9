"""The contact log and the drive test. Both are off unless the config asks for them."""

from __future__ import annotations

from collections.abc import Sized
from contextlib import suppress
from functools import partial
from typing import Any

from tvss.component import Component, Moment
from tvss.config.known_rsus import known_rsus
from tvss.config.settings import Settings
from tvss.errors import TvssError
from tvss.events import ContactEnded, Event
from tvss.host.log import Log
from tvss.obu.drive_test import DriveTest, Pass
from tvss.obu.machine import ObuOptions
from tvss.obu.wallet import Wallet
from tvss.pki.region import Position
from tvss.storage.contact_log import ContactLog, append_contact, log_path


def drive_test_of(settings: Settings, wallet: Wallet, options: ObuOptions) -> DriveTest | None:
    """Its RSUs are those in its log so far, and those in the config."""
    if not settings.obu.drive_test:
        return None
    passed = {}
    with suppress(TvssError):
        passes = ContactLog([log_path(settings)]).passes
        passed = {one.rsu: Position.from_degrees(one.latitude, one.longitude) for one in passes}
    return DriveTest(wallet, {**passed, **known_rsus(settings)}, settings.obu.drive_test_radius, options)


class TravelRecord(Component):
    """Writes each contact, and in a drive test each pass, to the contact log."""

    def __init__(self, settings: Settings, drive_test_rsus: Sized | None, log: Log) -> None:
        self._path = log_path(settings)
        self._rsus = drive_test_rsus
        self._log = log
        self._passes = 0
        if drive_test_rsus is not None:
            log.warning(f"the drive test is on: {self._path} is a travel record")
            if settings.position.source == "fixed":
                log.problem("drive test", "a fixed position makes no passes; take it out of the config")

    def handle(self, event: Event) -> None:
        if self._path and isinstance(event, (ContactEnded, Pass)):
            self._passes += isinstance(event, Pass)
            self._log.attempt("contact log", partial(append_contact, self._path, event))

    def status(self, now: Moment) -> dict[str, Any]:
        if self._rsus is None:
            return {}
        return {"drive_test": {"log": self._path, "known_rsus": len(self._rsus), "passes": self._passes}}

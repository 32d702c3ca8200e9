"""The contact log and the drive test. Both are off unless the config asks for them."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

from tvss.config.known_rsus import known_rsus
from tvss.config.settings import Settings
from tvss.errors import TvssError
from tvss.events import ContactEnded, Event
from tvss.host.log import Log
from tvss.navigation.position_sources import Track
from tvss.obu.drive_test import DriveTest, Pass
from tvss.obu.machine import Obu
from tvss.pki.region import Position
from tvss.storage.contact_log import ContactLog, append_contact, log_path


class TravelRecord:
    """Writes each contact, and in a drive test each pass, to the contact log."""

    def __init__(self, settings: Settings, obu: Obu, log: Log) -> None:
        self._path = log_path(settings)
        self._log = log
        self._passes = 0
        self._test: DriveTest | None = None
        if settings.obu.drive_test:
            rsus = {**self._rsus_passed_before(), **known_rsus(settings)}
            self._test = DriveTest(obu, rsus, settings.obu.drive_test_radius)
            log.warning(f"the drive test is on: {self._path} is a travel record")
            if settings.position.source == "fixed":
                log.problem("drive test", "a fixed position makes no passes; take it out of the config")

    @property
    def is_drive_test(self) -> bool:
        return self._test is not None

    def follow(self, now: float, track: Track | None) -> None:
        assert self._test is not None
        self._write_passes(
            self._test.follow(now, track.position if track else None, track.speed if track else None)
        )

    def handle(self, event: Event) -> None:
        if isinstance(event, ContactEnded) and self._path:
            self._write(event)

    def finish(self) -> None:
        self._write_passes(self._test.stop() if self._test else [])

    def status(self) -> dict[str, Any] | None:
        if self._test is None:
            return None
        return {"log": self._path, "known_rsus": len(self._test.rsus), "passes": self._passes}

    def _rsus_passed_before(self) -> dict[int, Position]:
        with suppress(TvssError):
            passes = ContactLog([self._path]).passes
            return {one.rsu: Position.from_degrees(one.latitude, one.longitude) for one in passes}
        return {}

    def _write_passes(self, passes: list[Pass]) -> None:
        for one in passes:
            self._passes += 1
            self._write(one)

    def _write(self, record: ContactEnded | Pass) -> None:
        self._log.attempt("contact log", partial(append_contact, self._path, record))

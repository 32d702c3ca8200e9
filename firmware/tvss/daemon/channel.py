"""One radio channel as a daemon uses it: the link, its transmitter, and what can go wrong with them."""

from __future__ import annotations

import time
from math import inf
from typing import Any

from tvss.host.link import Link
from tvss.host.log import Log
from tvss.host.survey import BusyMeter
from tvss.transmit.channel_load import INTERVAL
from tvss.transmit.priority import category_of
from tvss.transmit.transmitter import Transmitter

STUCK_AFTER = 5  # checks in a row, a second apart, at which the kernel held our frames
DEAF_AFTER = 60  # checks in a row at which the card found the channel busy, and no frame had come
DEAF_LOAD = 0.1


class Channel:
    """Sends frames at their priority, tells the transmitter what the card knows, and names a bad link."""

    def __init__(self, subject: str, link: Link, transmitter: Transmitter, log: Log) -> None:
        self.link = link
        self.transmitter = transmitter
        self.problem: str | None = None
        self._subject = subject
        self._log = log
        self._meter = BusyMeter(link.name)
        self._measured_at = -inf
        self._has_survey = True
        self._heard = self._stuck_checks = self._deaf_checks = 0
        transmitter.backlog = link.backlog
        link.open()

    def send(self, wsm: bytes) -> None:
        self.link.send(wsm, category_of(wsm))

    def before_turn(self) -> None:
        if self.transmitter.limited and self._has_survey:  # the law goes by every 100 ms
            self._measure_load()

    def tend(self) -> None:
        self.link.open()
        self.link.count_kernel_drops()
        self._measure_load()
        self.problem = self.link.fault or self.link.flaw() or self._silent_fault()
        self._log.problem(self._subject, self.problem)

    def status(self, now: float) -> dict[str, Any]:
        self.link.count_kernel_drops()
        return {
            "interface": self.link.name,
            "congestion": "etsi" if self.transmitter.limited else "off",
            "load": round(self.transmitter.load.at(now), 2),
            "receive_buffer": self.link.receive_buffer,
        }

    def close(self) -> None:
        self._meter.close()
        self.link.close()

    def _measure_load(self) -> None:
        if time.monotonic() - self._measured_at >= INTERVAL:
            self._measured_at, share = time.monotonic(), self._meter.read()
            self._has_survey, self.transmitter.load.measured = share is not None, share or 0.0

    def _silent_fault(self) -> str | None:
        link = self.link
        # A working card empties its queue within milliseconds, however full the channel.
        stuck = (
            link.backlog() > 0
            and self.transmitter.load.measured < DEAF_LOAD
            and link.frames_heard == self._heard
        )
        self._stuck_checks = self._stuck_checks + 1 if stuck else 0
        deaf = link.frames_heard == self._heard and self.transmitter.load.measured >= DEAF_LOAD
        self._deaf_checks, self._heard = self._deaf_checks + 1 if deaf else 0, link.frames_heard
        if self._stuck_checks >= STUCK_AFTER:
            return f"{link.name} takes our frames and sends none: restart the service, and see `dmesg`"
        if self._deaf_checks >= DEAF_AFTER:
            return (
                f"{link.name} finds the channel busy and hears no frame: "
                "check its antenna and its width, and look for another technology on the channel"
            )
        return None

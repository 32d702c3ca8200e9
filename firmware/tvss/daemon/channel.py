"""One radio channel as a daemon uses it: the link, its transmitter, and what can go wrong with them."""

from __future__ import annotations

import time
from collections.abc import Callable
from math import inf
from typing import Any

from tvss.component import Component, Moment, Periodic
from tvss.host.link import FRAMES_PER_READ, Link
from tvss.host.log import Log
from tvss.host.survey import BusyMeter
from tvss.transmit.channel_load import INTERVAL
from tvss.transmit.priority import category_of
from tvss.transmit.transmitter import Transmitter

STUCK_AFTER = 5  # checks in a row, a second apart, at which the kernel held our frames
DEAF_AFTER = 60  # checks in a row at which the card found the channel busy, and no frame had come
DEAF_LOAD = 0.1
REST = 0.01  # seconds; the most that a frame waits to be read with others
BUSY_RATE = 1000  # frames a second
FLOOD_RATE = FRAMES_PER_READ / REST / 2  # from here on, one read after each rest might not keep up
SAMPLE = 0.03  # seconds over which the rate is measured


class Channel(Periodic):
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

    def describe(self, up: float) -> dict[str, Any]:
        self.link.count_kernel_drops()
        return {
            "interface": self.link.name,
            "congestion": "etsi" if self.transmitter.limited else "off",
            "load": round(self.transmitter.load.at(up), 2),
            "receive_buffer": self.link.receive_buffer,
        }

    def finish(self) -> None:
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


class Rests(Component):
    """On a busy channel, waking for each frame costs more than verifying it, so the link rests between reads.

    Timers and programs are served meanwhile.
    """

    due = inf

    def __init__(self, link: Link, awaits_pc: Callable[[float], bool]) -> None:
        self._link = link
        self._awaits_pc = awaits_pc  # it must then hear the answer at once
        self._busy = False
        self._sampled_at = -inf
        self._sampled_frames = link.frames_heard

    def poll(self, now: Moment) -> list[bytes]:
        self.due = inf
        self._link.resume()
        return []

    def after_turn(self, now: Moment) -> None:
        if (seconds := now.up - self._sampled_at) >= SAMPLE:
            rate = (self._link.frames_heard - self._sampled_frames) / seconds
            self._sampled_at, self._sampled_frames = now.up, self._link.frames_heard
            self._busy = BUSY_RATE < rate < FLOOD_RATE and not self._awaits_pc(now.unix)
        if self._busy and self.due == inf:
            self.due = now.up + REST
            self._link.pause()

"""Tells the backend how this RSU is: with each LISTS call, and at once when a problem begins or ends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from tvss import __version__
from tvss.backhaul.caller import Call
from tvss.component import Moment, Periodic
from tvss.errors import TvssError
from tvss.host.log import Log
from tvss.limits import RateLimit
from tvss.rsu.standing import Standing
from tvss.wire import backhaul, cbor
from tvss.wire.health import Health

LOAD_SAMPLES = 300  # a second apart, so the mean covers about the time between two calls
SPOOL_STEP = 1024  # bytes; an exact size would count vehicles
# A problem that comes and goes then costs no more calls than an idle RSU makes anyway.
EXTRA_CALLS_PER_SECOND, EXTRA_CALL_BURST = 1 / backhaul.MAX_WAIT, 4


class Readings(NamedTuple):
    """The figures from which an RSU's health is made."""

    issued: int  # PCs, since it started
    spool: int  # bytes
    load: float  # the share of the channel's time


class HealthReporter(Periodic):
    """Takes its readings on the main loop. Its calls go on other threads."""

    def __init__(
        self,
        standing: Standing,
        read: Callable[[Moment], Readings],
        log: Log,
        call: Call,
        spawn: Callable[[Callable[[], None]], None],
        now: Moment,
    ) -> None:
        self._standing = standing
        self._read = read
        self._log = log
        self._call = call
        self._spawn = spawn
        self._started = self._now = now
        self._readings = read(now)
        self._samples, self._load = 0, 0.0
        self._last_pc: int | None = None
        self._told: set[str] | None = None  # the problems that the backend knows of, if we can be sure
        self._limit = RateLimit(EXTRA_CALLS_PER_SECOND, EXTRA_CALL_BURST)

    def poll(self, now: Moment) -> list[bytes]:
        self._now = now
        return super().poll(now)

    def tend(self) -> None:
        anchor, before, self._readings = self._standing.anchor, self._readings, self._read(self._now)
        if self._readings.issued != before.issued:
            self._last_pc = anchor.start_of(anchor.window(self._now.unix))
        self._samples = min(self._samples + 1, LOAD_SAMPLES)
        self._load += (self._readings.load - self._load) / self._samples
        has_news = self._standing.online and self._told != set(self._log.problems)
        if has_news and self._limit.allow(self._now.up):
            self._spawn(partial(self._report, self._document()))

    def call(self, path: str, document: Mapping[str, Any], wait: float = 0) -> dict[str, Any]:
        """As `Caller.call`. A LISTS call takes our health along."""
        health = {"health": self._document()} if path == backhaul.LISTS else {}
        return self._call(path, {**document, **health}, wait)

    def _document(self) -> dict[str, Any]:
        problems, uptime = self._log.problems, int(self._now.up - self._started.up)
        self._told = set(problems)
        spool = -(-self._readings.spool // SPOOL_STEP) * SPOOL_STEP
        return Health(__version__, uptime, problems, spool, round(100 * self._load), self._last_pc).document()

    def _report(self, health: Mapping[str, Any]) -> None:
        """The LISTS call may be held for minutes. An upload of nothing suits a backend of any release."""
        try:
            self._call(backhaul.RECORDS, {"records": [], "health": health})
        except (TvssError, cbor.CborError):
            self._told = None  # and no problem of its own, which would be news in its turn

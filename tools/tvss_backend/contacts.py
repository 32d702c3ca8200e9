"""When each RSU last called, and how it said it was. A call only leaves a note, and waits for no write."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import sqlalchemy as sa

from tvss.limits import BoundedTable
from tvss.wire.health import Health
from tvss_backend.service import KNOWN_RSUS, rsus
from tvss_server.database import BIG, Database

CONTACT_SECONDS = 10  # how exact "last contact" is

_UPDATE = rsus.update().where(rsus.c.number == sa.bindparam("rsu"))
_NOTE_HEALTH = _UPDATE.values(
    # An RSU forgets its last PC when it restarts, and we do not.
    last_pc=sa.func.coalesce(sa.bindparam("sold", type_=BIG), rsus.c.last_pc),
    reporting_since=sa.func.coalesce(rsus.c.reporting_since, sa.bindparam("since", type_=BIG)),
)


class _Report(NamedTuple):
    time: int
    health: Health | None  # None from a release that sends none


class Contacts:
    """Gathers the notes of this copy's calls, for `store` to write in one go."""

    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database = database
        self._clock = clock
        self._lock = threading.Lock()
        self._calls: dict[int, int] = {}
        self._reports: dict[int, _Report] = {}
        self._list_sizes: dict[int, int] = {}
        self._last_calls: BoundedTable[int, int] = BoundedTable(KNOWN_RSUS)
        self._last_reports: BoundedTable[int, _Report] = BoundedTable(KNOWN_RSUS)

    def note_call(self, number: int) -> None:
        """Call it as the call arrives. An RSU may die while we hold its poll, so the answer shows nothing."""
        now = int(self._clock())
        with self._lock:
            if abs(now - self._last_calls.get(number, 0)) >= CONTACT_SECONDS:
                self._last_calls.put(number, now)
                self._calls[number] = now

    def note_health(self, number: int, health: Health | None) -> None:
        report = _Report(int(self._clock()), health)
        with self._lock:
            last = self._last_reports.get(number)
            if not last or _gist(last) != _gist(report) or abs(report.time - last.time) >= CONTACT_SECONDS:
                self._last_reports.put(number, report)
                self._reports[number] = report

    def note_list(self, number: int, entries: int) -> None:
        with self._lock:
            self._list_sizes[number] = entries

    def store(self) -> bool:
        """A job for `Workers`. What cannot be written is kept for the next round."""
        with self._lock:
            calls, reports, sizes = self._calls, self._reports, self._list_sizes
            self._calls, self._reports, self._list_sizes = {}, {}, {}
        try:
            self._write(_UPDATE, {n: {"last_contact": time} for n, time in calls.items()})
            self._write(_NOTE_HEALTH, {n: _row(*report) for n, report in reports.items()})
            self._write(_UPDATE, {n: {"list_size": size} for n, size in sizes.items()})
        except BaseException:
            with self._lock:
                self._calls, self._reports = calls | self._calls, reports | self._reports
                self._list_sizes = sizes | self._list_sizes
            raise
        return False

    def _write(self, update: sa.Update, rows: Mapping[int, Mapping[str, object]]) -> None:
        if rows:
            with self._database.write(exclusive=False) as connection:
                # In order, or two copies could each hold a row that the other wants.
                connection.execute(update, [{"rsu": number, **rows[number]} for number in sorted(rows)])


def _gist(report: _Report) -> object:
    """What must not wait."""
    return report.health and (report.health.release, report.health.problems, report.health.last_pc)


def _row(time: int, health: Health | None) -> dict[str, object]:
    if health is None:
        return {"health": None, "reported": time, "since": None, "sold": None}
    sold = health.last_pc and min(health.last_pc, time)  # a time to come would never grow old
    return {"health": json.dumps(health._asdict()), "reported": time, "since": time, "sold": sold}

"""The airtime cap on bulk frames, which are list pieces and token grants."""

from __future__ import annotations

from tvss.limits import RateLimit
from tvss.rsu.tuning import BULK_BURST, BULK_SHARE_SUSTAINED, BULK_SHARE_WHEN_BUSY, BULK_SPRINT
from tvss.wire.airtime import airtime


class Pacer:
    """A passing vehicle gets the whole cap. Someone who never stops asking gets a part of it."""

    def __init__(self, cap: float, mbit_per_second: float) -> None:
        self._cap = cap
        self._mbit_per_second = mbit_per_second
        self._instant = RateLimit(cap, BULK_BURST)
        self._sustained = RateLimit(cap * BULK_SHARE_SUSTAINED, BULK_SPRINT)

    def ready(self, now: float, busy: bool) -> bool:
        self._instant.rate = self._cap * (BULK_SHARE_WHEN_BUSY if busy else 1)
        return all([self._instant.ready(now), self._sustained.ready(now)])

    def spend(self, wsm: bytes) -> None:
        seconds = airtime(len(wsm), self._mbit_per_second)
        self._instant.spend(seconds)
        self._sustained.spend(seconds)

    def ready_at(self) -> float:
        return max(self._instant.ready_at(), self._sustained.ready_at())

"""Keeps a payload that is sent twice in one millisecond from looking like a replay of itself."""

from __future__ import annotations

from tvss.limits import BoundedTable

REMEMBERED = 256
MOST_AHEAD = 500  # milliseconds; well within the skew that receivers allow


class DistinctDates:
    """Signatures are deterministic, so equal payloads need different dates."""

    def __init__(self) -> None:
        self._latest: BoundedTable[int, int] = BoundedTable(REMEMBERED)

    def date(self, payload: bytes, wanted: float) -> float:
        key, milliseconds = hash(payload), int(wanted * 1000)
        if 0 <= self._latest.get(key, -1) - milliseconds < MOST_AHEAD:
            milliseconds = self._latest[key] + 1
        self._latest.put(key, milliseconds)
        return (milliseconds + 0.5) / 1000  # the half survives rounding

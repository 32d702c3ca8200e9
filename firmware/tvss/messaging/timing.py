"""A sender's timing: its beat, the dates of its messages, and which of them carry the chain."""

from __future__ import annotations

from math import inf

from tvss.limits import BoundedTable, RateLimit

CHAIN_INTERVAL = 0.45  # seconds; at 10 Hz, every fifth message
CHAINS_PER_SECOND = 2.4  # however many neighbours arrive; at 10 Hz it keeps the mean overhead under 150 bytes


class ChainSchedule:
    """Which of a stream's messages carry the chain. The rest carry a reference to it, 222 bytes shorter.

    It is for one pseudonym, so that its rhythm carries nothing over from the last.
    """

    def __init__(self) -> None:
        self._sent_at = -inf
        self._newcomers = 0
        self._limit = RateLimit(CHAINS_PER_SECOND, 1)

    def wants_chain(self, now: float, newcomers: int, needed: bool) -> bool:
        """Ask once for each message. `newcomers` counts every neighbour that has come into range so far."""
        can_spare = self._limit.ready(now)
        is_due = now - self._sent_at >= CHAIN_INTERVAL
        if not (needed or is_due or (can_spare and newcomers != self._newcomers)):
            return False
        self._limit.spend(can_spare)
        self._sent_at, self._newcomers = now, newcomers
        return True


ANSWER_TIME = 0.025  # seconds after a beat in which its answer leaves at once


def next_tick(first: float, interval: float, now: float) -> float:
    """The earliest of `first`, `first + interval` and so on that is after `now`, however the floats round."""
    count = max(0.0, (now - first) // interval)
    while (tick := first + count * interval) <= now:
        count += 1
    return tick


REMEMBERED = 256
MOST_AHEAD = 1000  # milliseconds; well within the skew that receivers allow


class DistinctDates:
    """Signatures are deterministic, so equal payloads need different dates, or look like replays."""

    def __init__(self) -> None:
        self._latest: BoundedTable[int, int] = BoundedTable(REMEMBERED)

    def date(self, payload: bytes, wanted: float, periodic: bool) -> float:
        """An even millisecond marks a periodic message: see `is_periodic`."""
        key, milliseconds = hash((payload, periodic)), int(wanted * 500) * 2 + (not periodic)
        if 0 <= self._latest.get(key, -1) - milliseconds < MOST_AHEAD:
            milliseconds = self._latest[key] + 2
        self._latest.put(key, milliseconds)
        return (milliseconds + 0.5) / 1000  # the half survives rounding

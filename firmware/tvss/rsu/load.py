"""The beacon's load hint: how widely vehicles should spread their tries, so as not to swamp the channel.

That is the backlog over the rate that the channel carries well. But collisions hide the backlog: the more
vehicles ask, the fewer are heard. So a burst is taken for a full road, which then shrinks as it is served.
Only authentic requests count, so a stranger's flood cannot talk honest vehicles into waiting.
"""

from __future__ import annotations

from math import exp, inf

from tvss.rsu import tuning
from tvss.wire.frames import SPREAD_STEP


class Load:
    """Tells from the requests served whether a crowd is waiting, and how large it is."""

    def __init__(self) -> None:
        self.busy = False
        self._rate = 0.0
        self._backlog = 0.0
        self._at = 0.0
        self._busy_at = self._rush_at = -inf

    def note(self, served: int, now: float) -> None:
        self._rate = self._rate * exp((self._at - now) / tuning.LOAD_MEMORY) + served / tuning.LOAD_MEMORY
        self._at = now
        self._backlog -= served
        if self._rate >= tuning.BUSY_RATE:
            self._busy_at = now
            if not self.busy:
                self._backlog = tuning.FULL_ROAD
                if now - self._rush_at > tuning.RUSH_GAP:
                    self._rush_at = now
        # The hint itself brings a lull at first, which must not be taken for the end of the crowd.
        self.busy = now - self._busy_at < tuning.BURST_MEMORY

    def has_crowd(self, now: float) -> bool:
        """A crowd that has its PCs is still there, and asks for the list next."""
        return now - self._busy_at < 2 * tuning.BURST_MEMORY

    def bulk_share(self, now: float) -> float:
        """An RSU that stays busy must still get its list out."""
        if not self.busy:
            return 1.0
        return tuning.BULK_SHARE_IN_RUSH if now - self._rush_at < tuning.RUSH else tuning.BULK_SHARE_WHEN_BUSY

    def spread(self, queued: int) -> float:
        if not self.busy:
            return 0.0
        waiting = max(self._backlog, self._rate * tuning.LEAST_BACKLOG)
        spread = waiting / tuning.GOOD_RATE + queued * tuning.SPREAD_PER_QUEUED
        return min(tuning.MAX_SPREAD, max(SPREAD_STEP, spread))

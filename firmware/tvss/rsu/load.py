"""The beacon's load hint: how widely vehicles should spread their tries, so as not to swamp the channel.

That is the backlog over the rate that the channel carries well. But collisions hide the backlog: the more
vehicles ask, the fewer are heard. So a burst is taken for a full road, which then shrinks as it is served.
Only authentic requests count, so a stranger's flood cannot talk honest vehicles into waiting.
"""

from __future__ import annotations

from math import exp, inf

from tvss.rsu import tuning


class Load:
    """Tells from the requests served whether a crowd is waiting, and how large it is."""

    def __init__(self) -> None:
        self.busy = False
        self._rate = 0.0
        self._backlog = 0.0
        self._at = 0.0
        self._burst_at = -inf

    def note(self, served: int, now: float) -> None:
        self._rate = self._rate * exp(-abs(now - self._at) / tuning.LOAD_MEMORY) + served / tuning.LOAD_MEMORY
        self._at = now
        self._backlog -= served
        if self._rate >= tuning.BUSY_RATE and not self.busy:
            self._backlog, self._burst_at = tuning.FULL_ROAD, now
        # The hint itself brings a lull at first, which must not be taken for the end of the crowd.
        self.busy = self._rate >= tuning.BUSY_RATE or 0 <= now - self._burst_at < tuning.BURST_MEMORY

    def spread(self, queued: int) -> float:
        if not self.busy:
            return 0.0
        waiting = max(self._backlog, self._rate * tuning.LEAST_BACKLOG)
        return min(tuning.MAX_SPREAD, waiting / tuning.GOOD_RATE + queued * tuning.SPREAD_PER_QUEUED)

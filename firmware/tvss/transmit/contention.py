"""How many vehicles want one RSU's attention. Every wait, repeat and share of airtime follows from it.

The estimate is kept as a time, the *spread*: if each vehicle tries at a random moment within it, the channel
is as busy as it can usefully be. The RSU works it out from the requests that it serves, and its beacon's load
hint tells the vehicles. Only authentic requests and signed beacons count, so a stranger's flood talks nobody
into waiting. Times are in seconds.
"""

from __future__ import annotations

from math import ceil, exp, inf

from tvss.wire.frames import SPREAD_STEP

FULL_ROAD = 500  # vehicles in range of one RSU
PER_VEHICLE = 0.0011  # of the spread: a request and its answer on the air
MAX_SPREAD = FULL_ROAD * PER_VEHICLE

CROWD_RATE = 185.0  # requests a second that are as likely the start of a crowd as the whole of a platoon
CROWD_STEEPNESS = 5  # the odds of a crowd go with this power of the rate
RATE_MEMORY = 0.075
MEMORY = 2.0  # vehicles that have their PC stay in range for about so long, and want more

ERRAND_WEIGHT = 3.0  # how much longer than a PC for now other work waits
LONG_CROWD = 0.25  # seconds of the widest spread, after which other work waits for all of MEMORY
CROWDED = 0.06  # the spread at which requests give up their priority, and lists half of their airtime


class Contention:
    """One RSU's spread, and what follows from it. Both ends keep one."""

    def __init__(self, answered_at: float = -inf) -> None:
        self.answered_at = answered_at  # when the RSU was last heard to answer anybody
        self.spread = 0.0
        # How long the look-ahead and the lists stand back, so that everyone gets a PC for now first.
        self.errand_wait = 0.0
        self._lasted = 0.0  # for how long there has been a crowd, in seconds of the widest spread
        self._at = -inf

    def follow(self, hint_steps: int, now: float) -> None:
        """Takes a beacon's load hint, which is rounded up."""
        spread = max(0, hint_steps - 1) * SPREAD_STEP
        # An RSU that answers nobody has no PCs to put first. The older releases' hint outlasts a platoon.
        serving = spread if self.answered_at >= self._at else 0.0
        # Neither hint is known to have held all through the gap between two beacons.
        held = min(self.spread, serving, MAX_SPREAD) / MAX_SPREAD
        self._lasted += (held * MEMORY - self._lasted) * _progress(now - self._at, MEMORY)
        # The longer the PCs took, the more vehicles there are, and the less each may ask.
        backlog = MEMORY * min(1.0, self._lasted / LONG_CROWD) ** 2
        self.errand_wait = ERRAND_WEIGHT * serving + backlog
        self.spread, self._at = spread, now

    @property
    def crowding(self) -> float:
        """From 0, when whoever misses a broadcast asks again at once, to 1, when nobody can."""
        return min(1.0, self.errand_wait / MAX_SPREAD)

    @property
    def bulk_share(self) -> float:
        """After a long crowd even a small spread counts, since it stands for the stragglers."""
        return 1 / (1 + self.spread * self.errand_wait / (ERRAND_WEIGHT * CROWDED**2))


class Demand:
    """Estimates the spread at the RSU.

    Collisions hide a crowd: at first 500 vehicles get no more requests through than 16 do. But a platoon's
    requests stop, and a crowd's keep coming. So the vehicles still to be heard are the chance that this is a
    crowd, which follows the rate of requests, times what would be left of a full road.
    """

    def __init__(self) -> None:
        self.hint_steps = 0
        self._examined = self._authentic = 0  # requests, since the last estimate
        self._newcomers = 0.0
        self._rate = 0.0
        self._served = 0.0  # of this crowd
        self._at = -inf

    def note(self, pcs: int) -> None:
        """A request has bought so many. One for several is a look-ahead, mostly of one already counted."""
        self._examined += 1
        if pcs:
            self._authentic += 1
            self._newcomers += 1 / pcs**2

    def estimate(self, queued: int, now: float) -> int:
        """The load hint for the next beacon."""
        elapsed = max(now - self._at, 1e-6)
        self._rate += (self._newcomers / elapsed - self._rate) * _progress(elapsed, RATE_MEMORY)
        odds = (self._rate / CROWD_RATE) ** CROWD_STEEPNESS
        chance = odds / (1 + odds)
        # The count of those served fades only once the crowd has gone.
        self._served += self._newcomers - self._served * (1 - chance) * _progress(elapsed, MEMORY / 4)
        # A crowd that outlasts a full road's worth is taken to go on for as long again.
        unheard = chance * abs(FULL_ROAD - self._served)
        waiting = unheard + queued * self._authentic / max(1, self._examined)
        self._examined, self._authentic, self._newcomers, self._at = 0, 0, 0.0, now
        # Any company shows: a 0.2.0 vehicle that hears others distrusts a hint of 0, and backs off for long.
        self.hint_steps = ceil(min(FULL_ROAD, waiting) * PER_VEHICLE / SPREAD_STEP) if waiting >= 2 else 0
        return self.hint_steps


def _progress(elapsed: float, memory: float) -> float:
    """The share of the way to a new value that a running mean goes in that time."""
    return 1 - exp(-max(0.0, elapsed) / memory)

"""On a busy channel, waking for each frame costs more than verifying it, so frames are read in batches."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.daemon.base import Service
from tvss.host.link import FRAMES_PER_READ, Link
from tvss.obu.machine import Obu

REST = 0.005  # seconds; the most that a frame waits for its batch
BUSY_RATE = 1000  # frames a second
FLOOD_RATE = FRAMES_PER_READ / REST / 2  # from here on, one read after each rest might not keep up
SAMPLE = 0.03  # seconds over which the rate is measured


class Batching(Service):
    """Rests an OBU's link between batches. Timers and programs are served meanwhile."""

    def __init__(self, obu: Obu, link: Link, clock: Callable[[], float]) -> None:
        self._obu = obu
        self._link = link
        self._clock = clock
        self._busy = False
        self._sampled_at = -inf
        self._sampled_frames = link.frames_heard

    def before_turn(self) -> None:
        if self.due < inf and not 0 < self.due - self._clock() <= 2 * REST:  # the clock may have stepped
            self.due = inf
            self._link.resume()

    def after_turn(self) -> None:
        now, obu = self._clock(), self._obu
        if not 0 <= (seconds := now - self._sampled_at) < SAMPLE:
            rate = (self._link.frames_heard - self._sampled_frames) / abs(seconds)
            self._sampled_at, self._sampled_frames = now, self._link.frames_heard
            awaits_pc = obu.rsus_in_range and not obu.pseudonym(now)  # it must hear the answer at once
            self._busy = BUSY_RATE < rate < FLOOD_RATE and not awaits_pc
        if self._busy and self.due == inf:
            self.due = now + REST
            self._link.pause()

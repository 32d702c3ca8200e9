"""When a vehicle next tries an RSU. Times are in seconds."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TypeVar

from tvss.pki.crypto import RandomBytes
from tvss.transmit.contention import CROWDED, MAX_SPREAD, PER_VEHICLE, Contention
from tvss.transmit.priority import InCrowd

ROUND_TRIP = 0.01  # a request, the RSU's work and the answer, with a few others ahead of it
LEAST_WINDOW = 0.016  # within which a retry goes
GROWTH = 5.0  # of the window, with each try after which the RSU is not heard
LONGEST_SILENCE = 0.05  # of one who keeps hearing answers to the others

T = TypeVar("T")


class Jitter:
    """Draws waits and lots from the key source, since a predictable rhythm could link pseudonyms."""

    def __init__(self, random_bytes: RandomBytes) -> None:
        self.bytes = random_bytes

    def up_to(self, seconds: float) -> float:
        return seconds * int.from_bytes(self.bytes(3), "big") / (1 << 24) if seconds else 0.0

    def about(self, seconds: float) -> float:
        return seconds / 2 + self.up_to(seconds)

    def choose(self, among: Sequence[T]) -> T:
        return among[int(self.up_to(len(among)))]


class Backoff:
    """The timer of one question: it goes at a random moment in a window, until it is answered.

    A crowd that drowns the channel drowns the beacons too, so the window grows with each try. A beacon that
    gets through sets it to the RSU's spread again, and the moment is drawn anew whenever the window changes.
    """

    def __init__(self, contention: Contention, jitter: Jitter) -> None:
        self.tries = 0
        self._contention = contention
        self._jitter = jitter
        self._window = self._least_window = self._patience = 0.0
        self._since = self._earliest = -inf
        self._drawn = inf

    @property
    def due(self) -> float:
        return max(self._drawn, self._since + self._patience * self._contention.errand_wait)

    def begin(self, now: float, delay: float = 0.0, patience: float = 0.0) -> None:
        """For a new question. `patience` is its share of the wait for errands: 0 for the PC for now."""
        self.tries, self._least_window = 0, 0.0
        self._wait(now, self._jitter.about(delay), self._contention.spread, patience)

    def hurry(self, now: float, delay: float) -> None:
        """The question has changed, and keeps its place in the wait for errands."""
        self.tries, self._least_window = 0, 0.0
        self._draw(now + self._jitter.about(delay), self._contention.spread)

    def send(self, wsm: bytes, now: float, round_trip: float = ROUND_TRIP, patience: float = 0.0) -> bytes:
        """Notes a try, and gives its frame the priority that it should have."""
        self._least_window = LEAST_WINDOW
        window = min(MAX_SPREAD, GROWTH * self._window) if self.tries else 0.0
        self.tries += 1
        self._wait(now, round_trip, max(window, self._usual_window), patience)
        return InCrowd(wsm) if self._contention.spread > CROWDED else wsm

    def stand_back(self, now: float) -> None:
        """The RSU is busy with a question like ours. Anyone can feign that, so it delays us only so long."""
        delay = max(0.0, min(now + ROUND_TRIP, self._since + LONGEST_SILENCE) - self._earliest)
        self._earliest += delay
        self._drawn += delay

    def on_beacon(self, now: float) -> None:
        if self._window != self._usual_window and self._drawn < inf:
            self._draw(max(now, self._earliest), self._usual_window)

    @property
    def _usual_window(self) -> float:
        """Each lost try stands for one more vehicle than the RSU has noticed."""
        return max(self._least_window, self._contention.spread + min(MAX_SPREAD, self.tries * PER_VEHICLE))

    def _wait(self, now: float, delay: float, window: float, patience: float) -> None:
        self._since, self._patience = now, self._jitter.about(patience)
        self._draw(now + delay, window)

    def _draw(self, earliest: float, window: float) -> None:
        self._earliest, self._window = earliest, window
        self._drawn = earliest + self._jitter.up_to(window)

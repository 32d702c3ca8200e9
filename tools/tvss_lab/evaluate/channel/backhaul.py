"""One direction of a wired or cellular path: a rate, a delay with jitter, and no reordering."""

from __future__ import annotations

import random

from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.medium import Receiver

LTE_BITS_PER_SECOND = 10e6
DATA_CENTRE_BITS_PER_SECOND = 1e9
DATA_CENTRE_RTT = 1e-3
JITTER = 0.1  # as a deviation of the delay's logarithm


class Pipe:
    """Delivers packets in order, each after its share of the rate and the delay."""

    def __init__(self, clock: Clock, rng: random.Random, rtt: float, bits_per_second: float) -> None:
        self._clock = clock
        self._rng = rng
        self._delay = rtt / 2
        self._bits_per_second = bits_per_second
        self._last_arrival = 0.0

    def send(self, packet: bytes, deliver: Receiver) -> None:
        arrival = self._clock.now + self._delay * self._rng.lognormvariate(0, JITTER)
        self._last_arrival = max(arrival, self._last_arrival) + 8 * len(packet) / self._bits_per_second
        self._clock.at(self._last_arrival, deliver, packet)

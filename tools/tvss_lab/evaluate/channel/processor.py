"""The one rule by which every system pays for computing.

A step of protocol code (parsing, cryptography, TLS) really runs. Its thread CPU time, multiplied by
how much slower the paper's board is than this machine, then passes on the virtual clock, on one
core. Nobody is charged for the kernel or a disk.
"""

from __future__ import annotations

import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from nacl import bindings

from tvss_lab.evaluate.channel.clock import Clock

BOARD_SECONDS_PER_PC = 1.08e-3  # the paper's Algorithm 3 on an APU1D4: one verification, one signature

Result = TypeVar("Result")


def board_slowdown(rounds: int = 200) -> float:
    """How many times longer the board took over Algorithm 3 than this machine does just now."""
    public, secret = bindings.crypto_sign_seed_keypair(bytes(32))
    token = bindings.crypto_sign(bytes(40), secret)
    costs = []
    for _ in range(rounds):
        start = time.thread_time()
        bindings.crypto_sign(bindings.crypto_sign_open(token, public), secret)
        costs.append(time.thread_time() - start)
    return BOARD_SECONDS_PER_PC / statistics.median(costs)


class Tariff:
    """Turns measured CPU time into virtual time, and remembers what named steps cost.

    Runs in real time sleep between steps, and cold caches would overcharge them. So after `cap`, no
    named step costs more than its median until then.
    """

    def __init__(self, slowdown: float) -> None:
        self.slowdown = slowdown
        self._costs: defaultdict[str, list[float]] = defaultdict(list)
        self._caps: dict[str, float] = {}

    def price(self, seconds: float, step: str | None) -> float:
        cost = seconds * self.slowdown
        if step is None:
            return cost
        if not self._caps:
            self._costs[step].append(cost)
        return min(cost, self._caps.get(step, cost))

    def cap(self) -> None:
        self._caps = {step: statistics.median(costs) for step, costs in self._costs.items()}


class Processor:
    """One core, whose steps are timed."""

    def __init__(self, clock: Clock, tariff: Tariff) -> None:
        self.free_at = clock.now
        self.spent = 0.0
        self._clock = clock
        self._tariff = tariff

    def run(self, step: str | None, work: Callable[..., Result], *args: Any) -> Result:
        """Does the work at once. Its result must not be used before `free_at`."""
        start = time.thread_time()
        result = work(*args)
        cost = self._tariff.price(time.thread_time() - start, step)
        self.spent += cost
        self.free_at = max(self.free_at, self._clock.now) + cost
        return result

    async def compute(self, step: str, work: Callable[..., Result], *args: Any) -> Result:
        result = self.run(step, work, *args)
        await self._clock.sleep_until(self.free_at)
        return result

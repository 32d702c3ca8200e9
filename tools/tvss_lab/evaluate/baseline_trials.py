"""The baselines' experiments. These run inside the worker's network namespace."""

from __future__ import annotations

import random
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_lab.evaluate.baselines.drivers import PC_DRIVERS, POLICIES, Driver, ListDriver
from tvss_lab.evaluate.baselines.site import LIST_RECORD_BYTES, Site, Testbed
from tvss_lab.evaluate.channel.link import Link
from tvss_lab.evaluate.trials import LIST_SIZES, Pass, Timing

LIST = "list"
FULL_BYTES_PER_SECOND = 650e3  # more than the channel can carry
EXCHANGE_LIMIT = 20.0
EXCHANGE_TRIES = 5


class Job(NamedTuple):
    """One pass for one baseline, with one way of retrying."""

    system: str  # a key of PC_DRIVERS, or LIST
    policy: str
    passage: Pass

    @property
    def load(self) -> float:
        if self.system == "tvss_tls":
            return 1 / 40
        return 1 / 10 if self.system == LIST else 1 / 30 if self.policy == "paper" else 1 / 16


class RoadTrial:
    """Its result is the bytes of the list held, or the seconds from first contact to a PC (None: never)."""

    def __init__(self, testbed: Testbed, job: Job) -> None:
        passage, policy = job.passage, POLICIES[job.policy]
        self._clock = testbed.clock
        lte_rtt = passage.parameters.draw_roadside_rtt(passage.rng("lte"))
        self._site = site = Site(testbed, passage.rng("air"), lte_rtt)
        self._link = link = passage.link(self._clock.now + PC_DRIVERS.get(job.system, ListDriver).lead_in)
        self._driver: Driver = (
            ListDriver(site, link, policy, max(LIST_SIZES))
            if job.system == LIST
            else PC_DRIVERS[job.system](site, link, policy)
        )
        phase = passage.rng("phase").random() * policy.interval
        site.tasks.start(self._driver.drive(self._clock.now + phase))

    @property
    def finished(self) -> bool:
        driver, left = self._driver, self._link.end - self._clock.now
        if left < 0 and driver.processor.free_at < self._clock.now:
            return True
        if not isinstance(driver, ListDriver):
            return driver.done_at is not None
        # A download is not worth following once the next size that matters is out of its reach.
        reach = driver.most + LIST_RECORD_BYTES + FULL_BYTES_PER_SECOND * max(0.0, left)
        return not any(driver.most < size <= reach for size in LIST_SIZES)

    def close(self) -> float | None:
        self._site.close()
        if isinstance(self._driver, ListDriver):
            return self._driver.most
        return None if self._driver.done_at is None else self._driver.done_at - self._link.start


def time_exchange(testbed: Testbed, system: str, lte_rtt: float, rng: random.Random) -> Timing:
    """From connect() to a verified PC. With no loss no TCP timer matters, so the clock runs free."""
    clock = testbed.clock
    for _ in range(EXCHANGE_TRIES):  # a hiccup of this machine, scaled up, can exceed the 30 ms time-out
        start = clock.now
        site = Site(testbed, rng, lte_rtt)
        driver = PC_DRIVERS[system](site, Link(rng, start, EXCHANGE_LIMIT), POLICIES["paper"])
        site.tasks.start(driver.attempt())
        clock.run(until=start + EXCHANGE_LIMIT)
        site.close()
        if driver.done_at is not None:
            return Timing(
                driver.done_at - start, driver.processor.spent, site.rsu.spent, site.issuing_seconds
            )
    raise TvssError(f"{system} got no PC on a clear channel; is this machine overloaded?")

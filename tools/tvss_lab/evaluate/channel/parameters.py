"""The channel's free parameters."""

from __future__ import annotations

import random
from typing import NamedTuple

from tvss_lab.evaluate.channel.link import Link

HIGHWAY_MPH = 55  # the paper drove this speed and above on a highway, the rest on a city street
LTE_SPREAD = 0.3  # between passes, as a deviation of the round trip's logarithm


class Parameters(NamedTuple):
    """Losses, fades and LTE round trips."""

    highway_loss: float
    city_loss: float
    fade_share: float
    lte_rtt: float  # seconds, in the latency test
    roadside_lte_rtt: float  # seconds, the median over passes

    def link(self, rng: random.Random, mph: int, start: float, seconds: float) -> Link:
        loss = self.highway_loss if mph >= HIGHWAY_MPH else self.city_loss
        return Link(rng, start, seconds, loss, self.fade_share)

    def draw_roadside_rtt(self, rng: random.Random) -> float:
        return self.roadside_lte_rtt * rng.lognormvariate(0, LTE_SPREAD)


# What `tvss-lab evaluate --fit` chose, from the baselines alone. Never tune these to suit our results.
FROZEN = Parameters(highway_loss=0.4, city_loss=0.2, fade_share=0.2, lte_rtt=0.21, roadside_lte_rtt=0.95)

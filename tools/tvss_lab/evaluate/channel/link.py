"""Loss between one vehicle and the RSU, over one contact."""

from __future__ import annotations

import bisect
import math
import random

FULL_FRAME_SECONDS = 2.096e-3  # 1,500 bytes
EDGE_FACTOR = 3.0  # errors come this many times as fast at either end of a contact as in its middle
MEAN_FADE_SECONDS = 0.05


class Link:
    """Nothing passes outside the contact or in a fade. Otherwise a longer frame runs a greater risk.

    `loss` is the share of full frames lost in mid-contact, outside fades. Fades are drawn first, so
    that two systems given one seed meet the same ones.
    """

    def __init__(
        self, rng: random.Random, start: float, seconds: float, loss: float = 0.0, fade_share: float = 0.0
    ) -> None:
        self.start = start
        self.end = start + seconds
        self._errors_per_second = -math.log(1 - loss) / FULL_FRAME_SECONDS
        self._fade_edges = _draw_fades(rng, self.start, self.end, fade_share)
        self._random = rng.random

    def carries(self, now: float, duration: float) -> bool:
        """Whether a frame that ends now arrives."""
        if now - duration < self.start or now > self.end or bisect.bisect(self._fade_edges, now) % 2:
            return False
        off_centre = 2 * (now - self.start) / (self.end - self.start) - 1
        errors = self._errors_per_second * duration * (1 + (EDGE_FACTOR - 1) * off_centre * off_centre)
        return self._random() < math.exp(-errors)


def _draw_fades(rng: random.Random, start: float, end: float, share: float) -> list[float]:
    """The times at which fades begin and end, in turn. A contact begins outside one."""
    edges: list[float] = []
    now = start
    while share and now < end:
        now += rng.expovariate(share / (1 - share) / MEAN_FADE_SECONDS)
        edges.append(now)
        now += rng.expovariate(1 / MEAN_FADE_SECONDS)
        edges.append(now)
    return edges

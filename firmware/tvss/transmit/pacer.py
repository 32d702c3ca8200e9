"""The airtime cap on bulk frames, which are list pieces and token grants."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from typing import Protocol

from tvss.component import Component, Moment
from tvss.limits import RateLimit
from tvss.transmit.contention import Contention
from tvss.transmit.transmitter import Transmitter
from tvss.wire.airtime import airtime

# Shares are fractions of the cap, and bursts are seconds of airtime.
BURST = 0.0035
SHARE_SUSTAINED = 0.5  # for someone who never stops asking
SPRINT = 2.0  # before that applies
LOAD_WEIGHT = 1.5  # the share given up for each share of the channel that others use
LEAST_SHARE = 0.125  # however full they keep it
# A short contact needs its list at once, and a mass list costs the neighbours less than one beat.
LOADED_SPRINT = 0.1
LOADED_SPRINT_SHARE = 0.5


class BulkSource(Protocol):
    """Whatever has many frames to send, and makes each when asked."""

    @property
    def wanted(self) -> bool: ...

    def expire(self, now: Moment) -> None:
        """Gives up what nobody is waiting for any more."""

    def next_frame(self, now: Moment) -> bytes: ...


class Pacer(Component):
    """On a quiet channel a passing vehicle gets the whole cap, and one that never stops asking a share of it.

    The cap shrinks as others fill the channel, and no frame is made while the kernel still has a backlog.
    """

    def __init__(
        self,
        cap: float,
        sources: Sequence[BulkSource],
        transmitter: Callable[[], Transmitter],
        contention: Contention,
    ) -> None:
        self._cap = cap
        self._sources = sources
        self._transmitter = transmitter
        self._contention = contention
        self._instant = RateLimit(cap, BURST)
        self._sustained = RateLimit(cap * SHARE_SUSTAINED, SPRINT)
        self._yielding = RateLimit(cap, LOADED_SPRINT)
        self._limits = (self._instant, self._sustained, self._yielding)
        self._held_until = -inf
        self._turn = 0

    @property
    def due(self) -> float:
        if not any(source.wanted for source in self._sources):
            return inf
        return max(self._held_until, *[limit.ready_at() for limit in self._limits])

    def poll(self, now: Moment) -> list[bytes]:
        """Sources take turns, so none is starved."""
        sources, transmitter = self._sources, self._transmitter()
        for source in sources:
            source.expire(now)
        share = max(LEAST_SHARE, 1 - LOAD_WEIGHT * transmitter.load.at(now.up))
        self._yielding.rate = self._cap * share
        self._instant.rate = self._cap * min(self._contention.bulk_share, max(share, LOADED_SPRINT_SHARE))
        frames: list[bytes] = []
        room = None
        while (wanted := [source for source in sources if source.wanted]) and self._ready(now.up):
            room = transmitter.room_for_bulk() if room is None else room
            if len(frames) >= room:
                self._held_until = now.up + transmitter.bulk_poll
                break
            self._turn += 1
            frames.append(wanted[self._turn % len(wanted)].next_frame(now))
            seconds = airtime(len(frames[-1]), transmitter.mbit_per_second)
            for limit in self._limits:
                limit.spend(seconds)
        return frames

    def _ready(self, now: float) -> bool:
        return all([limit.ready(now) for limit in self._limits])  # noqa: C419 (each must refill)

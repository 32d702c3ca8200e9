"""Tells each stream of its beats, and of every change of pseudonym."""

from __future__ import annotations

import time
from math import inf

from tvss.host.feed import Feed
from tvss.messaging.timing import ANSWER_TIME, next_tick
from tvss.station import Part, Station

LOOK_INTERVAL = 0.1  # seconds; a PC can also be lost between windows, as by leaving its area
_BACKLOG = 16


class BeatFeed(Feed):
    """One stream's feed. With an `interval` of 0 it has changes alone."""

    def __init__(self, interval: float, pseudonym: str | None) -> None:
        super().__init__(_BACKLOG)
        self.interval = interval
        self.pseudonym = pseudonym
        self.beat_at = inf


class Beats(Part):
    """A part of the station, though it sends no frame, so that its timer runs by the station's clock."""

    def __init__(self, station: Station) -> None:
        station.parts.append(self)
        self.feeds: list[BeatFeed] = []
        self._station = station

    def pseudonym(self, now: float) -> str | None:
        """An RSU has none."""
        return None

    def poll(self, now: float) -> list[bytes]:
        anchor, pseudonym = self._station.anchor, self.pseudonym(now)
        window_ends = anchor.start_of(anchor.window(now) + 1)
        self.due = min(now + LOOK_INTERVAL, window_ends) if self.feeds else inf
        can_answer = pseudonym is None or now + ANSWER_TIME < window_ends  # this turn may have come late
        for feed in self.feeds:
            if feed.pseudonym != pseudonym:
                feed.pseudonym = pseudonym
                feed.push({"event": "change", "pseudonym": pseudonym})
            elif can_answer and feed.beat_at <= now < feed.beat_at + feed.interval / 2:
                expires = time.monotonic() + ANSWER_TIME
                feed.push({"event": "beat", "pseudonym": pseudonym, "time": now, "expires": expires})
            feed.beat_at = self._next_beat(now, feed.interval) if feed.interval else inf
            self.due = min(self.due, feed.beat_at)
        return []

    def restart_timers(self) -> None:
        self.due = -inf

    def _next_beat(self, now: float, interval: float) -> float:
        return next_tick(0.0, interval, now)

"""Tells each stream of its beats, and of every change of pseudonym."""

from __future__ import annotations

import time
from math import inf

from tvss.component import Component, Moment
from tvss.events import Event, PseudonymsIssued
from tvss.host.feed import Feed
from tvss.messaging.outbox import Outbox, RsuOutbox
from tvss.messaging.timing import ANSWER_TIME
from tvss.pki.anchor import Anchor

LOOK_INTERVAL = 0.1  # seconds; a PC can also be lost between windows, as by leaving its area
_BACKLOG = 16


class BeatFeed(Feed):
    """One stream's feed. With an `interval` of 0 it has changes alone."""

    def __init__(self, interval: float, pseudonym: str | None) -> None:
        super().__init__(_BACKLOG)
        self.interval = interval
        self.pseudonym = pseudonym
        self.beat_at = inf


class Beats(Component):
    """Follows the outbox's beat, which is in Unix time as the window's edges are."""

    due = inf

    def __init__(self, anchor: Anchor, outbox: Outbox | RsuOutbox) -> None:
        self.feeds: list[BeatFeed] = []
        self._anchor = anchor
        self._outbox = outbox

    def pseudonym(self, now: float) -> str | None:
        pseudonym = self._outbox.pseudonym(now)
        return pseudonym.id.hex() if pseudonym else None

    def handle(self, event: Event) -> None:
        if isinstance(event, PseudonymsIssued):
            self.due = -inf

    def poll(self, now: Moment) -> list[bytes]:
        unix, pseudonym = now.unix, self.pseudonym(now.unix)
        window_ends = self._anchor.start_of(self._anchor.window(unix) + 1)
        due = min(unix + LOOK_INTERVAL, window_ends) if self.feeds else inf
        can_answer = pseudonym is None or unix + ANSWER_TIME < window_ends  # this turn may have come late
        for feed in self.feeds:
            if feed.pseudonym != pseudonym:
                feed.pseudonym = pseudonym
                feed.push({"event": "change", "pseudonym": pseudonym})
            elif can_answer and feed.beat_at <= unix < feed.beat_at + feed.interval / 2:
                expires = time.monotonic() + ANSWER_TIME
                feed.push({"event": "beat", "pseudonym": pseudonym, "time": unix, "expires": expires})
            feed.beat_at = self._outbox.next_beat(unix, feed.interval) if feed.interval else inf
            due = min(due, feed.beat_at)
        self.due = now.up_at(due)
        return []

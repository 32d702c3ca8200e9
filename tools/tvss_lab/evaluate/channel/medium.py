"""Shared airtime at 6 Mbit/s on 10 MHz: carrier sense, backoff, collisions and unicast retries.

Every station senses every other. Idle slots are numbered in one sequence that pauses while the
air is busy, so a backoff is just the number of the slot in which a station will send, and
stations that drew the same number collide.
"""

from __future__ import annotations

import heapq
import math
import random
from collections import deque
from collections.abc import Callable

from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.link import Link

SLOT = 13e-6
SIFS = 32e-6
AIFS = 110e-6
PREAMBLE = 40e-6
SYMBOL = 8e-6
BITS_PER_SYMBOL = 48
SERVICE_AND_TAIL_BITS = 22
MAC_OVERHEAD = 38  # header, LLC/SNAP and checksum
ACKNOWLEDGEMENT = SIFS + PREAMBLE + 3 * SYMBOL
MIN_WINDOW = 15
MAX_WINDOW = 1023
UNICAST_TRIES = 7
QUEUE_FRAMES = 1000  # Linux's default for an interface

Receiver = Callable[[bytes], None]


def airtime(payload_bytes: int) -> float:
    bits = SERVICE_AND_TAIL_BITS + 8 * (payload_bytes + MAC_OVERHEAD)
    return PREAMBLE + SYMBOL * math.ceil(bits / BITS_PER_SYMBOL)


class Station:
    """One radio. `link` is a vehicle's path to the RSU; the RSU's own station has none."""

    def __init__(self, medium: Medium, link: Link | None = None, hear: Receiver | None = None) -> None:
        self.medium = medium
        self.link = link
        self.hear = hear
        self.queue: deque[tuple[bytes, Station | None, Receiver | None]] = deque()
        self.tries = 0
        self.number = len(medium.stations)
        medium.stations.append(self)

    def broadcast(self, frame: bytes) -> None:
        """Sends once, to whoever hears it."""
        self._enqueue(frame, None, None)

    def unicast(self, frame: bytes, peer: Station, deliver: Receiver) -> None:
        """Sends until the peer acknowledges, or the tries run out."""
        self._enqueue(frame, peer, deliver)

    def _enqueue(self, frame: bytes, peer: Station | None, deliver: Receiver | None) -> None:
        if len(self.queue) < QUEUE_FRAMES:
            self.queue.append((frame, peer, deliver))
            if len(self.queue) == 1:
                self.medium.contend(self)


class Medium:
    """The air that stations contend for."""

    def __init__(self, clock: Clock, rng: random.Random) -> None:
        self.clock = clock
        self.stations: list[Station] = []
        self.frames = 0
        self.collided = 0
        self.busy_seconds = 0.0
        self._rng = rng
        self._backoffs: list[tuple[int, int]] = []
        self._slot = 0  # the number of the first slot after `_idle_since`
        self._idle_since = clock.now
        self._busy = False
        self._plan = 0

    def contend(self, station: Station) -> None:
        window = min(((MIN_WINDOW + 1) << station.tries) - 1, MAX_WINDOW)
        slot = self._slot + int(self._rng.random() * (window + 1))
        if not self._busy:
            slot += math.ceil((self.clock.now - self._idle_since) / SLOT)
        heapq.heappush(self._backoffs, (slot, station.number))
        if not self._busy:
            self._plan_next()

    def _plan_next(self) -> None:
        self._plan += 1
        wait = AIFS + (self._backoffs[0][0] - self._slot) * SLOT
        self.clock.at(self._idle_since + wait, self._begin, self._plan)

    def _begin(self, plan: int) -> None:
        if plan != self._plan:
            return
        self._busy = True
        self._slot = self._backoffs[0][0]
        senders = []
        while self._backoffs and self._backoffs[0][0] == self._slot:
            senders.append(self.stations[heapq.heappop(self._backoffs)[1]])
        duration = airtime(max(len(sender.queue[0][0]) for sender in senders))
        self.frames += len(senders)
        self.busy_seconds += duration
        self.clock.at(self.clock.now + duration, self._end, senders, duration)

    def _end(self, senders: list[Station], duration: float) -> None:
        clear = len(senders) == 1
        self.collided += 0 if clear else len(senders)
        self._idle_since = self.clock.now
        for sender in senders:
            frame, peer, deliver = sender.queue[0]
            if peer is None or deliver is None:
                if clear:
                    self._spread(frame, sender, duration)
            else:
                self._idle_since = self.clock.now + ACKNOWLEDGEMENT
                sender.tries += 1
                if clear and self._carries(sender, peer, duration):
                    deliver(frame)
                elif sender.tries < UNICAST_TRIES:
                    self.contend(sender)
                    continue
            sender.tries = 0
            sender.queue.popleft()
            if sender.queue:
                self.contend(sender)
        self._busy = False
        if self._backoffs:
            self._plan_next()

    def _spread(self, frame: bytes, sender: Station, duration: float) -> None:
        for station in self.stations:
            if station is not sender and station.hear and self._carries(sender, station, duration):
                station.hear(frame)

    def _carries(self, sender: Station, receiver: Station, duration: float) -> bool:
        link = receiver.link or sender.link
        return link is None or link.carries(self.clock.now, duration)

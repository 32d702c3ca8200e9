"""Shared airtime at 6 Mbit/s on 10 MHz: carrier sense, backoff, collisions and unicast retries.

Every station senses every other. Each access category numbers its idle slots in one sequence that pauses
while the air is busy, so a backoff is just the number of the slot in which a station will send, and stations
whose slots fall together collide.
"""

from __future__ import annotations

import heapq
import math
import random
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Optional

from tvss.transmit.priority import Category
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.link import Link

SLOT = 13e-6
SIFS = 32e-6
PREAMBLE = 40e-6
SYMBOL = 8e-6
BITS_PER_SYMBOL = 48
SERVICE_AND_TAIL_BITS = 22
MAC_OVERHEAD = 38  # header, LLC/SNAP and checksum
ACKNOWLEDGEMENT = SIFS + PREAMBLE + 3 * SYMBOL
MAX_WINDOW = 1023
UNICAST_TRIES = 7
QUEUE_FRAMES = 1000  # Linux's default for an interface

Receiver = Callable[[bytes], None]


def airtime(payload_bytes: int) -> float:
    bits = SERVICE_AND_TAIL_BITS + 8 * (payload_bytes + MAC_OVERHEAD)
    return PREAMBLE + SYMBOL * math.ceil(bits / BITS_PER_SYMBOL)


class Access(NamedTuple):
    """An access category's wait for an idle channel, and its first backoff window, in slots."""

    aifs_slots: int
    window: int

    @property
    def mean_wait(self) -> float:
        return SIFS + SLOT * (self.aifs_slots + self.window / 2)


ACCESS = {  # in order of precedence
    Category.VOICE: Access(2, 3),
    Category.VIDEO: Access(3, 7),
    Category.BEST_EFFORT: Access(6, 15),
    Category.BACKGROUND: Access(9, 15),
}


class Station:
    """One radio. `link` is a vehicle's path to the RSU; the RSU's own station has none."""

    def __init__(self, medium: Medium, link: Link | None = None, hear: Receiver | None = None) -> None:
        self.medium = medium
        self.link = link
        self.hear = hear
        self.queues: dict[Category, deque[_Queued]] = {category: deque() for category in ACCESS}
        self.tries = 0  # of its first frame; a station that sends unicast sends only best effort
        self.number = len(medium.stations)
        medium.stations.append(self)

    def backlog(self) -> int:
        return sum(map(len, self.queues.values()))

    def broadcast(self, frame: bytes, category: Category = Category.BEST_EFFORT) -> None:
        """Sends once, to whoever hears it."""
        self._enqueue((frame, None, None), category)

    def unicast(self, frame: bytes, peer: Station, deliver: Receiver) -> None:
        """Sends until the peer acknowledges, or the tries run out."""
        self._enqueue((frame, peer, deliver), Category.BEST_EFFORT)

    def _enqueue(self, queued: _Queued, category: Category) -> None:
        queue = self.queues[category]
        if len(queue) < QUEUE_FRAMES:
            queue.append(queued)
            if len(queue) == 1:
                self.medium.contend(self, category)


_Queued = tuple[bytes, Optional[Station], Optional[Receiver]]


class Medium:
    """The air that stations contend for."""

    def __init__(self, clock: Clock, rng: random.Random) -> None:
        self.clock = clock
        self.stations: list[Station] = []
        self.frames = 0
        self.collided = 0
        self.busy_seconds = 0.0
        self._rng = rng
        self._backoffs: dict[Category, list[tuple[int, int]]] = {category: [] for category in ACCESS}
        self._slots = dict.fromkeys(ACCESS, 0)  # the number of each one's first slot after `_idle_since`
        self._idle_since = clock.now
        self._busy = False
        self._plan = 0

    def contend(self, station: Station, category: Category) -> None:
        window = min(((ACCESS[category].window + 1) << station.tries) - 1, MAX_WINDOW)
        slot = self._slots[category] + int(self._rng.random() * (window + 1))
        if not self._busy:
            slot += math.ceil((self.clock.now - self._idle_since) / SLOT)
        heapq.heappush(self._backoffs[category], (slot, station.number))
        if not self._busy:
            self._plan_next()

    def _plan_next(self) -> None:
        self._plan += 1
        waits = [
            ACCESS[category].aifs_slots + backoffs[0][0] - self._slots[category]
            for category, backoffs in self._backoffs.items()
            if backoffs
        ]
        if waits:
            self.clock.at(self._idle_since + SIFS + min(waits) * SLOT, self._begin, self._plan, min(waits))

    def _begin(self, plan: int, idle_slots: int) -> None:
        if plan != self._plan:
            return
        self._busy = True
        senders: dict[Station, Category] = {}
        outranked = []  # by another category of the same station
        for category, backoffs in self._backoffs.items():
            # Negative while the category still waits, or for a frame queued during an acknowledgement.
            counted = idle_slots - ACCESS[category].aifs_slots
            reached = self._slots[category] + counted
            if counted >= 0 or (backoffs and backoffs[0][0] == reached):
                self._slots[category] = reached
            while backoffs and backoffs[0][0] == reached:
                station = self.stations[heapq.heappop(backoffs)[1]]
                if senders.setdefault(station, category) != category:
                    outranked.append((station, category))
        for station, category in outranked:
            self.contend(station, category)
        duration = airtime(max(len(sender.queues[category][0][0]) for sender, category in senders.items()))
        self.frames += len(senders)
        self.busy_seconds += duration
        self.clock.at(self.clock.now + duration, self._end, senders, duration)

    def _end(self, senders: dict[Station, Category], duration: float) -> None:
        clear = len(senders) == 1
        self.collided += 0 if clear else len(senders)
        self._idle_since = self.clock.now
        for sender, category in senders.items():
            queue = sender.queues[category]
            frame, peer, deliver = queue[0]
            if peer is None or deliver is None:
                if clear:
                    self._spread(frame, sender, duration)
            else:
                self._idle_since = self.clock.now + ACKNOWLEDGEMENT
                sender.tries += 1
                if clear and self._carries(sender, peer, duration):
                    deliver(frame)
                elif sender.tries < UNICAST_TRIES:
                    self.contend(sender, category)
                    continue
            sender.tries = 0
            queue.popleft()
            if queue:
                self.contend(sender, category)
        self._busy = False
        self._plan_next()

    def _spread(self, frame: bytes, sender: Station, duration: float) -> None:
        for station in self.stations:
            if station is not sender and station.hear and self._carries(sender, station, duration):
                station.hear(frame)

    def _carries(self, sender: Station, receiver: Station, duration: float) -> bool:
        link = receiver.link or sender.link
        return link is None or link.carries(self.clock.now, duration)

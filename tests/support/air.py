"""Joins state machines in memory, in virtual time, over a channel as bad as a test likes."""

import heapq
import itertools
import random

from tvss.events import Recorded
from tvss.pki.region import Position
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki
from tvss.wire.frames import open_frame

T = 900
START = 2_000_000 * T + 100.0  # 100 s into a window, in January 2027


def seeded_pki(seed=0, window=T, now=START, records="clear"):
    return ThrowawayPki(now, window, random.Random(seed).randbytes, records)


def north(metres, of=TEST_PLACE):
    return Position(of.latitude + round(metres / 111_195 * 1e7), of.longitude)


def body_of(wsm):
    return open_frame(wsm)[1]


def flip(data, index=-1):
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


def records_in(events):
    return [record for event in events if isinstance(event, Recorded) for record in event.records]


class Air:
    def __init__(self, *stations, now=START, loss=0.0, repeats=0.0, jitter=0.0, seed=0):
        self.stations = list(stations)
        self.now = now
        self.loss, self.repeats, self.jitter = loss, repeats, jitter
        self.offsets = {}  # station: how far its clock is ahead
        self.blocks = lambda sender, receiver, wsm: False
        self.on_event = lambda station, event: None
        self.capture = []  # (time, sender, WSM)
        self.events = []  # (station, event)
        self._random = random.Random(seed)
        self._flying = []
        self._order = itertools.count()

    def clock(self, station):
        return self.now + self.offsets.get(station, 0)

    def _times(self, station):
        """The uptime is told only where it differs from the clock."""
        return (self.clock(station), self.now) if station in self.offsets else (self.now,)

    def inject(self, wsm, sender=None):
        self.capture.append((self.now, sender, wsm))
        for receiver in self.stations:
            if receiver is sender or self.blocks(sender, receiver, wsm):
                continue
            for _ in range(1 + (self._random.random() < self.repeats)):
                if self._random.random() >= self.loss:
                    arrives = self.now + 0.001 + self._random.random() * self.jitter
                    heapq.heappush(self._flying, (arrives, next(self._order), receiver, wsm))

    def run(self, seconds, until=lambda: False):
        """Returns whether `until` came true in that time."""
        end = self.now + seconds
        while True:
            while self._flying and self._flying[0][0] <= self.now:
                _, _, receiver, wsm = heapq.heappop(self._flying)
                if receiver in self.stations:
                    receiver.receive(wsm, *self._times(receiver))
            for station in self.stations:
                frames = station.frames_to_send(*self._times(station))
                for event in station.take_events():
                    self.events.append((station, event))
                    self.on_event(station, event)
                for wsm in frames:
                    self.inject(wsm, station)
            if until():
                return True
            if self.now >= end:
                return False
            timers = [station.next_timer() for station in self.stations]
            arrivals = [arrival[0] for arrival in self._flying[:1]]
            self.now = max(self.now + 1e-5, min([end, *timers, *arrivals]))

    def frames(self, kind, sender=None):
        sent = [wsm for _, by, wsm in self.capture if by is not None and sender in (None, by)]
        return [wsm for wsm in sent if open_frame(wsm)[0] == kind]

    def events_of(self, kind, station=None):
        return [event for by, event in self.events if isinstance(event, kind) and station in (None, by)]

    def records(self):
        return records_in(event for _, event in self.events)

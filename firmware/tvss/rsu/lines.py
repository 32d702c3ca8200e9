"""The lines of an online RSU: whose turn it is, and when each one ends. Times are uptimes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from itertools import chain
from math import inf

from tvss.component import Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.limits import RateLimit
from tvss.revocation.broadcast import Stream
from tvss.rsu.relay import TokenRelay
from tvss.rsu.reports import Fragments
from tvss.wire.frames import open_frame

LINES = 256
LIFETIME = 30.0  # seconds
LONGEST_SILENCE = 5.0
BEACON_INTERVAL = 0.5
FRAMES_PER_LINE = 128  # from its vehicle, in all
WAITING_FRAMES = 8  # on one line
STEPS_PER_SECOND = 500.0  # for all lines together. A step answers one frame, or sends some pieces
PIECES_PER_STEP = 4
BEACONS_PER_TURN = 8


class Line:
    """One vehicle's connection. Whoever runs the machine sends what is in `outgoing`, and empties it."""

    def __init__(self, network: object, relay: TokenRelay, now: float) -> None:
        self.network = network
        self.outgoing: list[bytes] = []
        self.is_blocked = False  # its vehicle has yet to take what it was sent
        self.is_open = True
        self.relay = relay
        self.fragments = Fragments(1)
        self.pieces: deque[tuple[Stream, int]] = deque()
        self.waiting: deque[bytes] = deque()
        self.frames_left = FRAMES_PER_LINE
        self.opened_at = self.used_at = now
        self.has_greeted = False
        self._asked_for: set[bytes] = set()

    def ask(self, streams: Iterable[Stream]) -> None:
        """A line loses nothing, so each part goes once, and with no spare pieces."""
        for stream in streams:
            if stream.coded.digest not in self._asked_for:
                self._asked_for.add(stream.coded.digest)
                self.pieces += [(stream, turn) for turn in range(stream.coded.needed)]

    @property
    def has_work(self) -> bool:
        return self.is_open and not self.is_blocked and bool(self.waiting or self.pieces)


class Lines:
    """Takes one small step in a turn, for each line in rotation, so that the radio never waits for more."""

    def __init__(
        self,
        handlers: dict[int, Callable[[Line, bytes, Moment], None]],
        piece: Callable[[Stream, int], bytes],
        beacon: Callable[[], bytes | None],
        outlet: Outlet,
    ) -> None:
        self.open: deque[Line] = deque()  # in the order in which they are next looked at
        self.changed: set[Line] = set()  # with frames to send, or ended
        self._handlers = handlers
        self._piece = piece
        self._beacon = beacon
        self._drops = outlet.drops
        self._busy: dict[Line, None] = {}
        self._steps = RateLimit(STEPS_PER_SECOND, STEPS_PER_SECOND / 10)
        self._looks: deque[float] = deque()

    @property
    def due(self) -> float:
        return min(self._steps.ready_at() if self._busy else inf, self._looks[0] if self._looks else inf)

    def add(self, line: Line) -> None:
        """When all are taken, the network that holds the most loses its oldest, so none locks others out."""
        if len(self.open) >= LINES:
            by_network: dict[object, list[Line]] = {}
            for each in chain(self.open, [line]):
                by_network.setdefault(each.network, []).append(each)
            greediest = max(by_network.values(), key=lambda held: (len(held), -held[0].opened_at))
            self.end(min(greediest, key=lambda each: each.opened_at), Reason.OVERLOAD)
        self.open.append(line)
        self._looks.append(line.opened_at + BEACON_INTERVAL)

    def greet(self, line: Line, notices: list[bytes]) -> None:
        if beacon := self._beacon():
            line.has_greeted = True
            self.send(line, *notices, beacon)
        else:
            self.end(line, Reason.NOT_ISSUING)

    def receive(self, line: Line, wsm: bytes, now: float) -> None:
        line.frames_left -= 1
        if line.frames_left < 0 or len(line.waiting) >= WAITING_FRAMES:
            self.end(line, Reason.OVERLOAD)
        else:
            line.waiting.append(wsm)
            line.used_at = now
            self.review(line)

    def send(self, line: Line, *frames: bytes) -> None:
        line.outgoing += frames
        self.changed.add(line)

    def review(self, line: Line) -> None:
        if line.has_work:
            self._busy[line] = None
        else:
            self._busy.pop(line, None)

    def end(self, line: Line, fault: Reason | None = None) -> None:
        if line.is_open:
            line.is_open = False
            del self._looks[self.open.index(line)]
            self.open.remove(line)
            self.review(line)
            self.changed.add(line)
            if fault:
                self._drops[fault] += 1

    def take_turn(self, now: Moment) -> None:
        for _ in range(BEACONS_PER_TURN):
            if self._looks and now.up >= self._looks[0]:
                self._look_at(self.open[0], now.up)
        if self._busy and self._steps.allow(now.up):
            del self._busy[(line := next(iter(self._busy)))]
            self._step(line, now)
            self.review(line)

    def _look_at(self, line: Line, now: float) -> None:
        beacon = self._beacon()
        if not beacon or now >= min(line.opened_at + LIFETIME, line.used_at + LONGEST_SILENCE):
            self.end(line)
            return
        self.open.rotate(-1)
        self._looks.popleft()
        self._looks.append(now + BEACON_INTERVAL)
        if line.has_greeted and not line.is_blocked:
            self.send(line, beacon)

    def _step(self, line: Line, now: Moment) -> None:
        line.used_at = now.up
        if not line.waiting:
            for _ in range(min(PIECES_PER_STEP, len(line.pieces))):
                self.send(line, self._piece(*line.pieces.popleft()))
            return
        try:
            kind, body = open_frame(line.waiting.popleft())
            if kind not in self._handlers:
                raise Refused(Reason.MALFORMED)
            self._handlers[kind](line, body, now)
        except Refused as refusal:
            if refusal.reason in (Reason.MALFORMED, Reason.BAD_SEAL):  # TCP garbles nothing by chance
                self.end(line)
            self._drops[refusal.reason] += 1

"""Carries lines between state machines in virtual time. Add it to an `Air`, after the machines."""

import heapq
import itertools
from math import inf

from tvss.component import Moment
from tvss.obu.calls import Dial, HangUp, Say
from tvss.obu.machine import ObuOptions
from tvss.obu.online import OnlineObu
from tvss.rsu.machine import RsuOptions
from tvss.rsu.online import OnlineRsu
from tvss.testpki.pki import TEST_PLACE


def online_rsu(pki, position=TEST_PLACE, **options):
    usual = pki.rsu(position)
    options = RsuOptions(**{"beacon_interval": 0.5, **options})
    return OnlineRsu(
        usual.anchor, usual.certificate, usual.key, options, pki.random_bytes, usual.issuer.stock
    )


def online_obu(pki, rsus=1, position=TEST_PLACE, tokens=16, **options):
    options = ObuOptions(**{"token_stock": 4, **options})
    obu = OnlineObu(pki.enrol_vehicle(tokens), rsus, options, pki.random_bytes)
    obu.set_position(position)
    return obu


class Network:
    """`rsus` are what the vehicles' config names; None is one that is dead. Give `on_event` their events."""

    def __init__(self, rsus, delay=0.04):
        self.rsus = list(rsus)
        self.delay = delay
        self.is_up = True
        self.loses = lambda wsm: False  # as only a hostile path could
        self.dials = []  # (time, the RSUs offered)
        self.carried = []  # (RSU, WSM)
        self._lines = {}  # by vehicle: (RSU, line)
        self._coming = []
        self._order = itertools.count()

    def on_event(self, obu, event, now):
        if isinstance(event, Dial):
            self.dials.append((now, event.rsus))
            self._later(now + 3 * self.delay * self.is_up, self._connect, obu, event.rsus)
        elif isinstance(event, Say) and obu in self._lines:
            rsu, line = self._lines[obu]
            self._carry(
                rsu, event.wsm, now, lambda now: line.is_open and rsu.lines.receive(line, event.wsm, now)
            )
        elif isinstance(event, HangUp) and obu in self._lines:
            rsu, line = self._lines.pop(obu)
            rsu.lines.end(line)

    def frames_to_send(self, now, up=None):
        while self._coming and self._coming[0][0] <= now:
            _, _, action, arguments = heapq.heappop(self._coming)
            action(*arguments, now)
        for rsu in filter(None, self.rsus):
            rsu.serve_lines(Moment(now, now))
            rsu.lines.changed.clear()
        for obu, (rsu, line) in list(self._lines.items()):
            frames, line.outgoing = line.outgoing, []
            for wsm in frames:
                self._carry(rsu, wsm, now, self._hear, obu, line, wsm)
            if not line.is_open:
                self._later(now + self.delay, self._hear, obu, line, None)
        return []

    def next_timer(self):
        has_frames = any(line.outgoing for _, line in self._lines.values())
        dues = [rsu.lines_due for rsu in filter(None, self.rsus)]
        return min([-inf if has_frames else inf, *dues, *[each[0] for each in self._coming[:1]]])

    def receive(self, wsm, now):
        pass

    def take_events(self):
        return []

    def _carry(self, rsu, wsm, now, *action):
        if not self.loses(wsm):
            self.carried.append((rsu, wsm))
            self._later(now + self.delay, *action)

    def _later(self, at, action, *arguments):
        heapq.heappush(self._coming, (at, next(self._order), action, arguments))

    def _hear(self, obu, line, wsm, now):
        if self._lines.get(obu, (None, None))[1] is line:
            obu.receive_by_line(wsm, Moment(now, now)) if wsm else obu.calls.hang_up("it hung up")

    def _connect(self, obu, offered, now):
        alive = [number for number in offered if self.rsus[number]]
        if not self.is_up:
            obu.calls.has_no_network(now)
        elif not alive:
            obu.calls.unanswered(dict.fromkeys(offered, "dead"))
        else:
            rsu = self.rsus[alive[0]]
            self._lines[obu] = rsu, (line := rsu.open_line(obu, now))
            rsu.greet(line)
            obu.calls.connected(alive[0], now)

"""A vehicle's day through the real OBU and RSU, in virtual time, on the lab's lossy channel."""

from __future__ import annotations

import random
from collections import deque
from functools import cache
from math import inf

from tvss.events import ContactEnded, PartMerged, PseudonymsIssued
from tvss.obu.machine import ObuOptions
from tvss.pki import chain
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import Position
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.testpki.pki import VALIDITY, ThrowawayPki
from tvss.wire.airtime import airtime
from tvss.wire.frames import Kind, open_frame
from tvss_lab.evaluate.channel.link import Link
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.evaluate.paper import LOCAL_ENTRIES
from tvss_lab.plan.geometry import Array, Contacts, Drive, degrees, lengths
from tvss_lab.plan.vehicle import ONLINE, ONLINE_SECONDS, Played, Rules, Visit, next_call

EPOCH = 1_800_000_000  # the machines' clocks start near here, since a simulator's start at 0
QUIET = 1.0  # seconds of nothing but beacons, after which time skips to the next thing that can matter
LINGER = 2.0  # seconds after a contact, in which the vehicle sees that it is over
ONLINE_EXCHANGE = 0.3  # the last part of `ONLINE_SECONDS`; the rest is for making the connection
MPH = 0.44704  # m/s

_OPTIONS = RsuOptions()


class _Meeting:
    """An RSU with a list that is new to the vehicle, and the link to it."""

    def __init__(self, pole: int, begins: float, rsu: Rsu, link: Link) -> None:
        self.pole, self.begins, self.rsu, self.link = pole, begins, rsu, link
        self.listed_at = inf


class RealVehicle:
    """As `Vehicle`. Each has a PKI and RSUs of its own, so it never meets a crowd."""

    def __init__(self, rules: Rules, poles: Array, name: str) -> None:
        self._rules, self._poles = rules, poles
        self._rng = random.Random(name)
        self._expires = -inf
        self._bought: dict[int, tuple[float, Pseudonym]] = {}  # each PC and when it came, by window

    def play(self, drive: Drive, contacts: Contacts) -> Played:
        if drive.ends > self._expires:
            self._enrol(drive.begins)
        shift, window = self._shift, self._rules.window
        self._drive = drive = drive._replace(times=drive.times + shift)
        self._load_tokens(int(drive.begins // window), int(drive.ends // window) + self._rules.look_ahead)
        self._played = played = Played([], [], [])
        columns = contacts.begins + shift, contacts.ends + shift, contacts.poles
        coming, now = deque(sorted(zip(*(column.tolist() for column in columns)))), drive.begins
        while True:
            asks = next_call(self._rules, (max(self._bought, default=0) + 1) * window, now)
            if asks < (coming[0][0] if coming else inf) and asks + ONLINE_SECONDS <= drive.ends:
                now = self._meet([self._call(asks)], coming, asks)
            elif coming:
                now = self._meet([], coming, max(now, coming[0][0]))
            else:
                break
        for held, (since, pc) in self._bought.items():
            if pc.covers(self._position(min((held + 1) * window, drive.ends)), self._obu.anchor):
                played.covered.append((max(since, held * window) - shift, (held + 1) * window - shift))
        self._bought = {held: each for held, each in self._bought.items() if held >= drive.ends // window}
        return played

    def _enrol(self, begins: float) -> None:
        window = self._rules.window
        self._shift = (EPOCH - begins) // window * window
        self._expires = begins + VALIDITY - 10 * window
        self._pki = ThrowawayPki(begins + self._shift, window, self._rng.randbytes)
        self._obu = self._pki.obu(options=ObuOptions(look_ahead=self._rules.look_ahead), tokens=1)
        self._enrol_rsu = cache(self._pki.enrol_rsu)
        self._bought = {}

    def _load_tokens(self, first: int, last: int) -> None:
        """Those for this drive alone, since a month's would take long to sign."""
        pki, wallet = self._pki, self._obu.wallet
        pair = chain.advance(pki.chains[wallet.certificate.number], first - pki.window)
        wallet.add_tokens(pki.authority.tokens(wallet.certificate.number, pair, first, last - first + 1))

    def _position(self, time: float) -> Position:
        return Position.from_degrees(*degrees(self._drive.at(time)).tolist())

    def _call(self, asks: float) -> _Meeting:
        """The online RSU, as one that stands beside the vehicle and loses no frame."""
        link = Link(self._rng, asks + ONLINE_SECONDS - ONLINE_EXCHANGE, ONLINE_EXCHANGE)
        return self._open(ONLINE, asks, self._position(asks), link)

    def _pass(self, begins: float, ends: float, pole: int) -> _Meeting:
        mph = lengths(self._drive.at(ends) - self._drive.at(begins)) / max(ends - begins, 1e-9) / MPH
        link = FROZEN.link(self._rng, round(float(mph)), begins, max(ends - begins, 1e-6))
        return self._open(pole, begins, Position.from_degrees(*degrees(self._poles[pole]).tolist()), link)

    def _open(self, pole: int, begins: float, place: Position, link: Link) -> _Meeting:
        pki, window = self._pki, int(begins // self._rules.window)
        options = _OPTIONS._replace(max_look_ahead=self._rules.ahead(pole))
        rsu = Rsu(pki.anchor, *self._enrol_rsu(place), options, pki.random_bytes)
        pki.now = begins
        rsu.lists.install(pki.lists(LOCAL_ENTRIES["regular"], filler_window=window + 1), begins)
        self._obu.set_position(self._position(begins))
        return _Meeting(pole, begins, rsu, link)

    def _meet(self, meetings: list[_Meeting], coming: deque[tuple[float, float, int]], now: float) -> float:
        """Runs the machines until no RSU is in range, and returns that time."""
        busy_at = merged_at = now
        while True:
            while coming and coming[0][0] <= now:
                meetings.append(self._pass(*coming.popleft()))
                busy_at = now
            later, is_busy = self._exchange(meetings, now)
            for event in self._obu.take_events():
                if isinstance(event, PseudonymsIssued):
                    self._bought.update((pc.window, (now, pc)) for pc in event.pseudonyms)
                elif isinstance(event, PartMerged):
                    merged_at = now
                elif isinstance(event, ContactEnded) and event.list_complete:
                    for each in meetings:
                        if each.rsu.certificate.number == event.rsu:
                            each.listed_at = min(each.listed_at, max(merged_at, each.begins), each.link.end)
            for each in [each for each in meetings if now >= each.link.end + LINGER]:
                meetings.remove(each)
                self._close(each)
            if not meetings:
                return now
            busy_at = max(busy_at, now if is_busy else -inf, *(each.link.start for each in meetings))
            if now > busy_at + QUIET:
                edge = (now // self._rules.window + 1) * self._rules.window
                later = busy_at = min(edge, *(each.link.end + LINGER for each in meetings))
            now = min(later, coming[0][0] if coming else inf)

    def _exchange(self, meetings: list[_Meeting], now: float) -> tuple[float, bool]:
        """One turn of each machine. Returns the time of the next, and whether more than beacons was sent."""
        obu, on_air, is_busy = self._obu, 0.0, False
        near = [each for each in meetings if now < each.link.end]
        for meeting in near:
            for wsm in meeting.rsu.frames_to_send(now):
                on_air += (seconds := airtime(len(wsm), _OPTIONS.mbit_per_second))
                is_busy |= open_frame(wsm)[0] != Kind.BEACON
                if meeting.link.carries(now + on_air, seconds):
                    obu.receive(wsm, now)
        for wsm in obu.frames_to_send(now):
            on_air += (seconds := airtime(len(wsm), _OPTIONS.mbit_per_second))
            is_busy = True
            for meeting in near:
                if meeting.link.carries(now + on_air, seconds):
                    meeting.rsu.receive(wsm, now)
        timers = [obu.next_timer(), *(each.rsu.next_timer() for each in near)]
        due = min(*timers, *(each.link.end + LINGER for each in meetings))
        return max(now + on_air, due) + 1e-4, is_busy

    def _close(self, meeting: _Meeting) -> None:
        ends, shift = meeting.link.end - self._shift, self._shift
        self._played.visits.append(Visit(meeting.pole, meeting.begins - shift, ends, meeting.rsu.issued))
        if meeting.listed_at < inf:
            self._played.listed.append((meeting.listed_at - shift, ends))

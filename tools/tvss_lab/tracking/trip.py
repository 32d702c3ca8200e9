"""Drives one real OBU past real RSUs, and notes what it shows. This alone touches the firmware."""

from __future__ import annotations

import functools
import importlib
import random
from collections import Counter
from typing import Any, NamedTuple

from tvss.errors import Reason, Refused
from tvss.events import PseudonymsIssued, TokensWanted
from tvss.obu.machine import ObuOptions
from tvss.pki import chain, tokengen
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey
from tvss.pki.region import Position
from tvss.pki.sealing import REPLY_OVERHEAD
from tvss.pki.token import TOKEN_SIZE, Token
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.wire.frames import Beacon, Kind, frame, open_frame
from tvss_lab.evaluate.channel.contacts import draw_contacts
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.tracking.roads import Place, Road, Waypoint
from tvss_lab.tracking.sightings import Change, Grants, Sighting, TopUp, Trip

WINDOW = 900
EPOCH = 2_000_000 * WINDOW
DEGREES_PER_METRE = 1 / 111_195  # at the equator, where the roads are
CLOCK_ERROR = 0.01  # its deviation: GNSS time without a pulse
CLOCK_WANDER = 0.0003  # from one side of a change to the other
TOKEN_STOCK = 300  # a month's would take too long to sign
SINCE_TOP_UP = (90, 130)  # windows, as a trip begins: each has its day's top-up
NAMED_FOR = 3  # windows after a top-up in which the CA looks for its vehicle
FRAME_SECONDS = 0.001
QUIET = 0.4  # a visit is cut short when only beacons have been sent for this long
PROBES = 11  # each halves the doubt about a clock, from 0.4 s
MESSAGE_PERIOD = ObuOptions().send_jitter
EDGE = PROBES + 2  # seconds on either side of a window's edge that observing it takes


class Conditions(NamedTuple):
    """What every trip of a run has in common."""

    road: Road
    look_ahead: int
    withholding: bool  # RSUs refuse the last token of each full batch, to see it again


def _new_pki(rng: random.Random) -> Any:
    try:
        make = importlib.import_module("tvss.testpki.pki").ThrowawayPki
    except ModuleNotFoundError:  # release 0.1.0
        make = importlib.import_module("tvss.bench_pki").BenchPki
    return make(EPOCH, WINDOW, rng.randbytes)


def _position(place: tuple[float, float]) -> Position:
    return Position.from_degrees(place[1] * DEGREES_PER_METRE, place[0] * DEGREES_PER_METRE)


class _Purchase(NamedTuple):
    place: Place
    time: float
    visit: int


class Driver:
    """One vehicle, with a PKI of its own."""

    def __init__(self, conditions: Conditions, number: int, seed: int) -> None:
        self._conditions = conditions
        self._number = number
        self._rng = rng = random.Random(f"trip {seed} {number}")
        self._pki = pki = _new_pki(rng)
        self._clock_error = rng.gauss(0, CLOCK_ERROR)
        self._last_top_up = pki.window - rng.randint(*SINCE_TOP_UP)
        options = ObuOptions(look_ahead=conditions.look_ahead, token_stock=TOKEN_STOCK)
        self._obu = pki.obu(options=options, tokens=self._last_top_up + TOKEN_STOCK - pki.window)
        self._listener = self._obu.verifier  # it checks signatures alone, as any box could
        self._enrol_rsu = functools.cache(lambda place: pki.enrol_rsu(_position(place)))
        self._purchases: dict[int, _Purchase] = {}  # by the PC's window
        self._first_shown: dict[bytes, int] = {}  # each token's first visit
        self._chains: list[int] = []  # for each visit, the first of those that tokens join it to
        self._top_ups: dict[TopUp, list[int]] = {}  # with the size of each grant

    def drive(self) -> Trip:
        road, rng = self._conditions.road, self._rng
        route = road.route(EPOCH + rng.random() * WINDOW, rng)
        behind = ahead = next(route)
        began, with_pc = None, 0.0
        changes: list[Change | None] = []
        for window in range(EPOCH // WINDOW, EPOCH // WINDOW + rng.randint(*road.trip_windows)):
            edge = (window + 1) * WINDOW
            pc_from: float | None = window * WINDOW if window in self._purchases else None
            while ahead.time < edge:
                if road.has_rsu(ahead.place):
                    began = began or ahead.time
                    # A visit that would overlap the watch on an edge is moved just clear of it.
                    time = min(max(ahead.time, edge - WINDOW + EDGE), edge - 2 * EDGE)
                    self._visit(ahead.place, time)
                    pc_from = pc_from or (ahead.time if window in self._purchases else None)
                behind, ahead = ahead, next(route)
            with_pc += edge - pc_from if pc_from and self._obu.pseudonym(edge - EDGE) else 0
            if began:
                changes.append(self._watch_edge(edge, _between(behind, ahead, edge)))
        batches = Counter(self._chains[visit] for visit in set(self._first_shown.values()))
        grants = [Grants(tuple(sizes), at - self._last_top_up) for (_, at), sizes in self._top_ups.items()]
        chained = max(batches.values(), default=0)
        return Trip(changes, edge - (began or edge), with_pc, chained, grants[0] if grants else None)

    def _visit(self, place: Place, time: float) -> None:
        obu, rng, mph = self._obu, self._rng, self._conditions.road.mph
        self._chains.append(len(self._chains))
        rsu = self._open_rsu(place, time)
        link = FROZEN.link(rng, mph, time, draw_contacts(mph, 1, rng.getrandbits(32))[0])
        obu.set_position(_position(place))
        now = busy_at = time
        while now < min(link.end, busy_at + QUIET):
            sent = False
            for sender, receiver in ((rsu, obu), (obu, rsu)):
                for wsm in sender.frames_to_send(now + self._clock_error * (sender is obu)):
                    if open_frame(wsm)[0] != Kind.BEACON:
                        sent, busy_at = True, now
                    if link.carries(now + FRAME_SECONDS, FRAME_SECONDS):
                        receiver.receive(wsm, now + self._clock_error * (receiver is obu))
            for event in (*rsu.take_events(), *obu.take_events()):
                if isinstance(event, TokensWanted):
                    self._grant(rsu, event.request, TopUp(place, int(now // WINDOW)))
                elif isinstance(event, PseudonymsIssued):
                    bought = _Purchase(place, now, len(self._chains) - 1)
                    self._purchases.update((pseudonym.window, bought) for pseudonym in event.pseudonyms)
            timer = min(rsu.next_timer(), obu.next_timer() - self._clock_error)
            now = now + FRAME_SECONDS if sent else max(now + FRAME_SECONDS, timer + 1e-6)
        obu.frames_to_send(now + 2)  # the contact ends

    def _open_rsu(self, place: Place, time: float) -> Any:
        """An RSU that tells the backend of every token that it is shown."""
        certificate, key = self._enrol_rsu(place)
        rsu: Any = Rsu(self._pki.anchor, certificate, key, RsuOptions(), self._pki.random_bytes)
        rsu.online, screen, visit = True, rsu.issuer._screen, len(self._chains) - 1
        last = int(time // WINDOW) + self._conditions.look_ahead

        def note_and_screen(shown: Any, *terms: object) -> None:
            token = shown if isinstance(shown, Token) else shown.claim.token  # 0.1.0 screens the bare token
            joined = self._chains[self._first_shown.setdefault(token.id, visit)], self._chains[visit]
            self._chains = [min(joined) if first in joined else first for first in self._chains]
            if self._conditions.withholding and token.window == last:
                raise Refused(Reason.TOKEN_BLACKLISTED)
            screen(shown, *terms)

        rsu.issuer._screen = note_and_screen
        return rsu

    def _grant(self, rsu: Rsu, request: bytes, top_up: TopUp) -> None:
        pki = self._pki
        certificate, (first, count, *_), reply_key, *_ = tokengen.open_request(
            pki.authority.sealing_keys, request
        )
        pair = chain.advance(pki.chains[certificate.number], first - pki.window)
        tokens = pki.authority.tokens(certificate.number, pair, first, count)
        parts = tokengen.seal_grant(reply_key, tokens, pki.random_bytes)
        rsu.relay.deliver(request, parts)
        size = sum((len(part) - REPLY_OVERHEAD) // TOKEN_SIZE for part in parts)
        self._top_ups.setdefault(top_up, []).append(size)

    def _watch_edge(self, edge: int, place: tuple[float, float]) -> Change | None:
        spacing, window = self._conditions.road.spacing, edge // WINDOW
        corner = int(place[0] // spacing * spacing), int(place[1] // spacing * spacing)

        def relative(to: Place) -> Place:
            return to[0] - corner[0], to[1] - corner[1]

        def sight(second: int) -> Sighting | None:
            if not self._obu.pseudonym(second):
                return None
            error = self._clock_error + self._rng.gauss(0, CLOCK_WANDER)
            heard_at, body = self._hear_message(second, error)
            message = self._listener.authenticate(body)
            pc = message.pseudonym
            bought = self._purchases[pc.window]
            return Sighting(
                relative(bought.place),
                pc.window - pc.reach + 1 - window,
                heard_at % MESSAGE_PERIOD,
                heard_at - message.time,
                self._probe_clock(second + 1, error),
                bought.time - edge,
                (self._number * 100 + window % 100, self._chains[bought.visit]),
            )

        self._obu.set_position(_position(place))
        old, new = sight(edge - EDGE), sight(edge + 1)
        if old is None or new is None:
            return None
        recent = [TopUp(relative(rsu), at - window) for rsu, at in self._top_ups if at >= window - NAMED_FOR]
        return Change((place[0] - corner[0], place[1] - corner[1]), old, new, recent[-1] if recent else None)

    def _hear_message(self, now: float, clock_error: float) -> tuple[float, bytes]:
        self._obu.send(b"", now + clock_error)
        while True:
            for kind, body in map(open_frame, self._obu.frames_to_send(now + clock_error)):
                if kind == Kind.MESSAGE:
                    return now, body
            now = self._obu.next_timer() - clock_error + 1e-6

    def _probe_clock(self, first_second: int, clock_error: float) -> float | None:
        """Sees which unsigned beacons, dated at the edge of staleness, draw a query for their CA key."""
        low, high, replies = -0.2, 0.2, set()
        for second in range(first_second, first_second + PROBES):
            guess = (low + high) / 2
            clock = second - guess + clock_error
            self._obu.receive(_forged_beacon(second + 2), clock)
            replied = bool(self._obu.frames_to_send(clock))
            low, high = (guess, high) if replied else (low, guess)
            replies.add(replied)
        return low if len(replies) == 2 else None


@functools.cache
def _forged_beacon(time: int) -> bytes:
    certificate = bytes([1, 200]).ljust(RsuCertificate.SIZE, b"\0")
    beacon = Beacon(certificate, bytes(32), time, bytes(8), 0, 0, 0, 0, True, False)
    body = open_frame(beacon.encode(SigningKey(bytes(32))))[1]
    return frame(Kind.BEACON, body[:-SIGNATURE_SIZE] + bytes(SIGNATURE_SIZE))


def _between(behind: Waypoint, ahead: Waypoint, time: float) -> tuple[float, float]:
    share = (time - behind.time) / (ahead.time - behind.time)
    east, north = (a + share * (b - a) for a, b in zip(behind.place, ahead.place))
    return east, north

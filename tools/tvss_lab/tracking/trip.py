"""Drives one real OBU past real RSUs, and notes what it shows."""

from __future__ import annotations

import functools
import math
import random
from typing import NamedTuple

from tvss.events import PseudonymsIssued
from tvss.obu.machine import ObuOptions
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey
from tvss.wire.frames import Beacon, Kind, frame, open_frame
from tvss_lab.evaluate.channel.contacts import draw_contacts
from tvss_lab.evaluate.channel.parameters import FROZEN
from tvss_lab.tracking.roads import WINDOW, Place, Road, Waypoint
from tvss_lab.tracking.roadside import EPOCH_SECONDS, Roadside, position_of
from tvss_lab.tracking.sightings import Change, Grants, Motion, Sale, Sighting, TopUp, Trip

FIRST_WINDOW = 1_920_000  # trips begin within an epoch of it; opening keys for a later one are slow to derive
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
SILENCE_WITHIN = 4  # message periods on either side of the edge


class Conditions(NamedTuple):
    """What every trip of a run has in common."""

    road: Road
    look_ahead: int
    withholding: bool  # RSUs refuse the last token of each full batch, to see it again
    records: str = "clear"


class Driver:
    """One vehicle, with a PKI of its own."""

    def __init__(self, conditions: Conditions, number: int, seed: int) -> None:
        self._conditions = conditions
        self._number = number
        self._rng = rng = random.Random(f"trip {seed} {number}")
        first = FIRST_WINDOW + rng.randrange(EPOCH_SECONDS // WINDOW)
        withheld = conditions.look_ahead if conditions.withholding else None
        self._roadside = Roadside(first * WINDOW, conditions.records, withheld, rng)
        pki = self._roadside.pki
        self._clock_error = rng.gauss(0, CLOCK_ERROR)
        self._last_top_up = first - rng.randint(*SINCE_TOP_UP)
        options = ObuOptions(look_ahead=conditions.look_ahead, token_stock=TOKEN_STOCK)
        self._obu = pki.obu(options=options, tokens=self._last_top_up + TOKEN_STOCK - first)
        self._listener = self._obu.verifier  # it checks signatures alone, as any box could
        self._sellers: dict[int, Place] = {}  # by the PC's window

    def drive(self) -> Trip:
        road, rng, first = self._conditions.road, self._rng, self._roadside.pki.window
        route = road.route((first + rng.random()) * WINDOW, rng)
        behind = ahead = next(route)
        began, with_pc = None, 0.0
        changes: list[Change | None] = []
        for window in range(first, first + rng.randint(*road.trip_windows)):
            edge = (window + 1) * WINDOW
            pc_from: float | None = window * WINDOW if window in self._sellers else None
            while ahead.time < edge:
                if road.has_rsu(ahead.place):
                    began = began or ahead.time
                    # A visit that would overlap the watch on an edge is moved just clear of it.
                    time = min(max(ahead.time, edge - WINDOW + EDGE), edge - 2 * EDGE)
                    self._visit(ahead.place, time)
                    pc_from = pc_from or (ahead.time if window in self._sellers else None)
                behind, ahead = ahead, next(route)
            with_pc += edge - pc_from if pc_from and self._obu.pseudonym(edge - EDGE) else 0
            if began:
                changes.append(self._watch_edge(edge, behind, ahead))
        top_ups = self._roadside.top_ups.items()
        grants = next((Grants(tuple(sizes), at - self._last_top_up) for (_, at), sizes in top_ups), None)
        return Trip(changes, edge - (began or edge), with_pc, self._roadside.batches_chained, grants)

    def _visit(self, place: Place, time: float) -> None:
        obu, rng, mph = self._obu, self._rng, self._conditions.road.mph
        rsu = self._roadside.begin_visit(place, time)
        link = FROZEN.link(rng, mph, time, draw_contacts(mph, 1, rng.getrandbits(32))[0])
        obu.set_position(position_of(place))
        now = busy_at = time
        while now < min(link.end, busy_at + QUIET):
            sent = False
            for sender, receiver in ((rsu, obu), (obu, rsu)):
                for wsm in sender.frames_to_send(now + self._clock_error * (sender is obu)):
                    if open_frame(wsm)[0] != Kind.BEACON:
                        sent, busy_at = True, now
                    if link.carries(now + FRAME_SECONDS, FRAME_SECONDS):
                        receiver.receive(wsm, now + self._clock_error * (receiver is obu))
            self._roadside.serve(place, now)
            for event in obu.take_events():
                if isinstance(event, PseudonymsIssued):
                    self._sellers.update((pseudonym.window, place) for pseudonym in event.pseudonyms)
            timer = min(rsu.next_timer(), obu.next_timer() - self._clock_error)
            now = now + FRAME_SECONDS if sent else max(now + FRAME_SECONDS, timer + 1e-6)
        obu.frames_to_send(now + 2)  # the contact ends

    def _watch_edge(self, edge: int, behind: Waypoint, ahead: Waypoint) -> Change | None:
        spacing, window, roadside = self._conditions.road.spacing, edge // WINDOW, self._roadside
        place = _between(behind, ahead, edge)
        corner = int(place[0] // spacing * spacing), int(place[1] // spacing * spacing)

        def relative(to: Place) -> Place:
            return to[0] - corner[0], to[1] - corner[1]

        def relative_sale(sale: Sale | None) -> Sale | None:
            return sale and sale._replace(rsu=relative(sale.rsu), time=sale.time - edge)

        def sight(second: int) -> Sighting | None:
            if not self._obu.pseudonym(second):
                return None
            error = self._clock_error + self._rng.gauss(0, CLOCK_WANDER)
            heard_at, body = self._hear_message(second, error)
            message = self._listener.authenticate(body)
            pc = message.pseudonym
            named, traced = roadside.named_by(pc.issuer), roadside.trace(pc.issuer)
            chain, epoch = roadside.chain_of(pc), pc.window * WINDOW // EPOCH_SECONDS
            validity = pc.issuer.not_before // EPOCH_SECONDS, pc.issuer.not_after // EPOCH_SECONDS
            return Sighting(
                issuer=named and relative(named),
                issued=pc.window - pc.reach + 1 - window,
                # A box's own certificate lasts far longer than a trip, and is the same for all who buy there.
                epochs=(0, 0) if named else (validity[0] - epoch, validity[1] - epoch),
                blank=() if named else _own_fields(pc.issuer),
                beat=heard_at % MESSAGE_PERIOD,
                date_lag=heard_at - message.time,
                probed_clock=self._probe_clock(second + 1, error),
                next_sale=relative_sale(roadside.last_sale(pc.window + 1)),
                recorded=relative_sale(roadside.record_of(pc)),
                chain=None if chain is None else (self._number, window, chain),
                traced=relative(traced),
                owner=self._number if roadside.repeats_token(pc) else None,
                seller=relative(self._sellers[pc.window]),
            )

        self._obu.set_position(position_of(place))
        old = sight(edge - EDGE)
        silence = self._time_silence(edge) if old and self._obu.pseudonym(edge + 1) else 0.0
        new = sight(edge + 1)
        if old is None or new is None:
            return None
        top_ups = [TopUp(relative(rsu), at - window) for rsu, at in roadside.top_ups]
        top_up = top_ups[-1] if top_ups and top_ups[-1].window >= -NAMED_FOR else None
        where = place[0] - corner[0], place[1] - corner[1]
        return Change((self._number, window), where, old, new, top_up, _motion(behind, ahead, silence))

    def _time_silence(self, edge: int) -> float:
        """How long nothing is heard of a program that sends once a period, from one PC to the next."""
        obu, heard = self._obu, {}
        for period in range(-SILENCE_WITHIN, SILENCE_WITHIN):
            clock = edge + period * MESSAGE_PERIOD + FRAME_SECONDS
            obu.send(b"", clock)
            ends = clock + MESSAGE_PERIOD
            while clock < ends:
                for kind, body in map(open_frame, obu.frames_to_send(clock)):
                    if kind == Kind.MESSAGE:
                        heard[clock] = self._listener.authenticate(body).pseudonym.window
                clock = max(clock + FRAME_SECONDS, obu.next_timer() + 1e-6)
        first = min(at for at, window in heard.items() if window == edge // WINDOW)
        return first - max(at for at in heard if at < first)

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


def _own_fields(blank: RsuCertificate) -> tuple[bytes, ...]:
    position = b"".join(value.to_bytes(4, "big", signed=True)[2:] for value in blank.position)
    return blank.public, blank.number.to_bytes(4, "big"), position[:2], position[2:]


def _motion(behind: Waypoint, ahead: Waypoint, silence: float) -> Motion:
    length = math.dist(behind.place, ahead.place)
    east, north = (round((b - a) / length) for a, b in zip(behind.place, ahead.place))
    return Motion((east, north), length / (ahead.time - behind.time), silence)


def _between(behind: Waypoint, ahead: Waypoint, time: float) -> tuple[float, float]:
    share = (time - behind.time) / (ahead.time - behind.time)
    east, north = (a + share * (b - a) for a, b in zip(behind.place, ahead.place))
    return east, north

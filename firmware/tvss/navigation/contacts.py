"""The RSUs in range, known by their beacons. Nothing comes of a beacon until it is verified."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

from tvss.component import Component, Moment
from tvss.errors import Reason, Refused
from tvss.events import ContactEnded
from tvss.navigation.refusals import why_refused
from tvss.pki.anchor import CLOCK_SKEW, Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import is_signed
from tvss.pki.message import Verifier
from tvss.pki.region import LEAST_REACH, RADIO_RANGE, Position, area_radius, distance, online_range
from tvss.transmit.contention import Contention
from tvss.wire.frames import BEACON_CONTEXT, Beacon

CONTACTS = 8  # RSUs in range at once
CONTACT_TIMEOUT = 1.5  # seconds; longer than the longest beacon interval
MAX_BEACON_AGE = 3.0  # clock skew, and a time that is in whole seconds


def is_fresh(beacon_time: float, now: float) -> bool:
    return -CLOCK_SKEW <= now - beacon_time <= MAX_BEACON_AGE


class Contact:
    """One RSU, for as long as its beacons keep coming. Its times are uptimes."""

    def __init__(self, rsu: RsuCertificate, beacon: Beacon, body: bytes, now: Moment) -> None:
        self.rsu = rsu
        self.beacon = beacon
        self.body = body
        self.began = now
        self.heard_at = now.up
        self.contention = Contention()
        self.is_remote = False  # it is an online RSU, on a line
        self.needed_pc = False
        self.retrying_since = inf  # for the PC for now
        self.pc_at: float | None = None

    def summary(self, list_complete: bool) -> ContactEnded:
        to_pc = None if self.pc_at is None else self.pc_at - self.began.up
        seconds = self.heard_at - self.began.up
        return ContactEnded(self.rsu.number, self.began.unix, seconds, self.needed_pc, to_pc, list_complete)


class Contacts(Component):
    """Accepts a beacon only if it is authentic, fresh and near."""

    due = inf

    def __init__(self, anchor: Anchor, verifier: Verifier, on_end: Callable[[Contact], None]) -> None:
        self._anchor = anchor
        self._verifier = verifier
        self._on_end = on_end
        self.here: Position | None = None  # None when there is no fresh fix
        self.live: dict[int, Contact] = {}  # by RSU number
        # A secret error in judging a beacon's age, or a recording could measure our clock by our answer.
        self.clock_mask = 0.0
        # What the vehicle's other clocks and receivers say. A beacon that fits only these starts no contact,
        # but it is checked and left in `witness`, like each new one that is accepted, to settle the dispute.
        self.rival_clocks: Sequence[float] = ()  # seconds ahead of `now`
        self.rival_positions: Sequence[Position] = ()
        self.witness: tuple[int, Position] | None = None  # the beacon's time and its RSU's position
        self._refused: tuple[Reason, bytes, float] | None = None  # the last beacon that was, and when

    @property
    def remote(self) -> Contact | None:
        return next((contact for contact in self.live.values() if contact.is_remote), None)

    def on_beacon(self, body: bytes, now: Moment) -> Contact:
        """The contact's `body` is this very object if the beacon differs from the one before."""
        contact = next((contact for contact in self.live.values() if contact.body == body), None)
        beacon = contact.beacon if contact else Beacon.parse(body)
        masked = now.unix + self.clock_mask
        times = (masked, *[masked + ahead for ahead in self.rival_clocks])
        time = next((time for time in times if is_fresh(beacon.time, time)), None)
        if time is None:
            raise Refused(Reason.BEACON_STALE)
        rsu = contact.rsu if contact else self._verifier.issuer(beacon.certificate)
        self._check_standing(rsu, time)
        fault = Reason.BEACON_STALE if time != masked else _misplaced(rsu, self.here)
        if fault and time == masked and all(_misplaced(rsu, rival) for rival in self.rival_positions):
            raise Refused(fault)
        if contact is None:
            if not is_signed(rsu.public, BEACON_CONTEXT, body):
                raise Refused(Reason.BEACON_FORGED)
            self.witness = beacon.time, rsu.position
        if fault:
            raise Refused(fault)
        contact = contact or self._update(rsu, beacon, body, now)
        contact.heard_at, contact.is_remote = now.up, False
        self.due = min(self.due, now.up + CONTACT_TIMEOUT)
        contact.contention.follow(beacon.spread_steps, now.up)
        return contact

    def on_remote_beacon(self, body: bytes, now: Moment, place: Position | None) -> Contact:
        """One from a line. It settles no dispute, since its RSU need not be near."""
        beacon, masked = Beacon.parse(body), now.unix + self.clock_mask
        rsu = self._verifier.issuer(beacon.certificate)
        if not is_signed(rsu.public, BEACON_CONTEXT, body):
            raise Refused(Reason.BEACON_FORGED)
        if not is_fresh(beacon.time, masked):
            raise Refused(Reason.BEACON_STALE)
        self._check_standing(rsu, masked)
        if fault := _misplaced(rsu, place, self.range_of(beacon)):
            raise Refused(fault)
        if self.live.get(rsu.number) is not self.remote:  # the radio has it, or a line has changed its RSU
            raise Refused(Reason.OVERHEARD)
        contact = self._update(rsu, beacon, body, now)
        contact.heard_at, contact.is_remote = now.up, True
        self.due = min(self.due, now.up + CONTACT_TIMEOUT)
        return contact

    def range_of(self, beacon: Beacon) -> float:
        """How far off an online RSU may be. The smallest PC that it might sell must cover us."""
        seconds = self._anchor.window_seconds
        return min(online_range(seconds), area_radius(min(LEAST_REACH, beacon.look_ahead + 1), seconds))

    def end(self, contact: Contact) -> None:
        self._on_end(self.live.pop(contact.rsu.number))

    def note_refusal(self, reason: Reason, body: bytes, now: float) -> None:
        self._refused = reason, body, now

    def refused_rsu(self, now: float) -> dict[str, str] | None:
        """Why no RSU is in range although one is heard. `now` is the Unix time."""
        if self._refused and not self.live:
            reason, body, _ = self._refused
            with suppress(Refused):  # it may be no beacon at all
                return {
                    "reason": reason.value,
                    "cause": why_refused(reason, Beacon.parse(body), self.here, now),
                }
        return None

    def move_to(self, here: Position | None) -> None:
        self.here = here
        if any(map(self._is_left_behind, self.live.values())):
            self.due = -inf

    def poll(self, now: Moment) -> list[bytes]:
        for number, contact in list(self.live.items()):
            is_silent = now.up >= contact.heard_at + CONTACT_TIMEOUT
            if is_silent or number in self._verifier.revocations.rsus or self._is_left_behind(contact):
                self.end(contact)
        self.due = min((contact.heard_at for contact in self.live.values()), default=inf) + CONTACT_TIMEOUT
        if self._refused and now.up >= self._refused[2] + CONTACT_TIMEOUT:
            self._refused = None
        return []

    def _check_standing(self, rsu: RsuCertificate, time: float) -> None:
        rsu.check_time(self._anchor, time)
        if rsu.number in self._verifier.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)

    def _is_left_behind(self, contact: Contact) -> bool:
        return not contact.is_remote and bool(_misplaced(contact.rsu, self.here))

    def _update(self, rsu: RsuCertificate, beacon: Beacon, body: bytes, now: Moment) -> Contact:
        contact = self.live.get(rsu.number)
        if contact is None:
            if len(self.live) >= CONTACTS:
                raise Refused(Reason.OVERLOAD)
            contact = self.live[rsu.number] = Contact(rsu, beacon, body, now)
        elif beacon.time < contact.beacon.time:
            raise Refused(Reason.BEACON_STALE)
        contact.rsu, contact.beacon, contact.body = rsu, beacon, body
        return contact


def _misplaced(rsu: RsuCertificate, here: Position | None, within: float | None = None) -> Reason | None:
    """Signing for a far RSU, whose beacon someone has relayed, would make this vehicle look like a clone."""
    if here is None:
        return Reason.NO_POSITION
    return Reason.BEACON_DISTANT if distance(here, rsu.position) > (within or RADIO_RANGE) else None

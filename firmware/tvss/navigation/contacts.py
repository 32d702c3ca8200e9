"""The RSUs in range, known by their beacons. Nothing is remembered of a beacon until it is verified."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import inf

from tvss.errors import Reason, Refused
from tvss.events import ContactEnded
from tvss.obu.tuning import CONTACT_TIMEOUT, CONTACTS, CROWD_MEMORY, CROWD_REQUESTS, MAX_BEACON_AGE
from tvss.pki.anchor import CLOCK_SKEW, Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import is_signed
from tvss.pki.message import Verifier
from tvss.pki.region import RADIO_RANGE, Position, distance
from tvss.wire.frames import BEACON_CONTEXT, Beacon


def is_fresh(beacon_time: float, now: float) -> bool:
    return -CLOCK_SKEW <= now - beacon_time <= MAX_BEACON_AGE


class Contact:
    """One RSU, for as long as its beacons keep coming."""

    def __init__(self, rsu: RsuCertificate, beacon: Beacon, body: bytes, now: float) -> None:
        self.rsu = rsu
        self.beacon = beacon
        self.body = body
        self.began = self.heard_at = now
        self.busy_at = -inf  # its last beacon with a load hint
        self.needed_pc = False
        self.pc_at: float | None = None

    def summary(self, list_complete: bool) -> ContactEnded:
        to_pc = None if self.pc_at is None else self.pc_at - self.began
        seconds = self.heard_at - self.began
        return ContactEnded(self.rsu.number, self.began, seconds, self.needed_pc, to_pc, list_complete)


class Contacts:
    """Accepts a beacon only if it is authentic, fresh and near."""

    def __init__(self, anchor: Anchor, verifier: Verifier) -> None:
        self._anchor = anchor
        self._verifier = verifier
        self.live: dict[int, Contact] = {}  # by RSU number
        # A secret error in judging a beacon's age, or a recording could measure our clock by our answer.
        self.clock_mask = 0.0
        # What the vehicle's other clocks and receivers say. A beacon that fits only these starts no contact,
        # but it is checked and left in `witness`, like each new one that is accepted, to settle the dispute.
        self.rival_clocks: Sequence[float] = ()  # seconds ahead of `now`
        self.rival_positions: Sequence[Position] = ()
        self.witness: tuple[int, Position] | None = None  # the beacon's time and its RSU's position
        self._others_asked_at: deque[float] = deque([-inf] * CROWD_REQUESTS, CROWD_REQUESTS)

    def on_beacon(self, body: bytes, now: float, here: Position | None) -> Contact:
        """The contact's `body` is this very object if the beacon differs from the one before."""
        contact = next((contact for contact in self.live.values() if contact.body == body), None)
        beacon = contact.beacon if contact else Beacon.parse(body)
        masked = now + self.clock_mask
        times = (masked, *[masked + ahead for ahead in self.rival_clocks])
        time = next((time for time in times if is_fresh(beacon.time, time)), None)
        if time is None:
            raise Refused(Reason.BEACON_STALE)
        rsu = contact.rsu if contact else self._verifier.issuer(beacon.certificate)
        rsu.check_time(self._anchor, time)
        if rsu.number in self._verifier.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)
        fault = Reason.BEACON_STALE if time != masked else _misplaced(rsu, here)
        if fault and time == masked and all(_misplaced(rsu, rival) for rival in self.rival_positions):
            raise Refused(fault)
        if contact is None:
            if not is_signed(rsu.public, BEACON_CONTEXT, body):
                raise Refused(Reason.BEACON_FORGED)
            self.witness = beacon.time, rsu.position
        if fault:
            raise Refused(fault)
        contact = contact or self._update(rsu, beacon, body, now)
        contact.heard_at = now
        if beacon.spread_steps:
            contact.busy_at = now
        return contact

    def take_ended(self, now: float, here: Position | None) -> list[Contact]:
        ended = [
            contact
            for contact in self.live.values()
            if not 0 <= now - contact.heard_at < CONTACT_TIMEOUT
            or contact.rsu.number in self._verifier.revocations.rsus
            or _misplaced(contact.rsu, here)
        ]
        for contact in ended:
            del self.live[contact.rsu.number]
        return ended

    @property
    def due(self) -> float:
        return min((contact.heard_at for contact in self.live.values()), default=inf) + CONTACT_TIMEOUT + 1e-3

    def note_other_vehicle(self, now: float) -> None:
        self._others_asked_at.append(now)

    def crowded(self, contact: Contact, now: float) -> bool:
        since = now - max(contact.busy_at, self._others_asked_at[0])
        return contact.beacon.spread_steps > 0 or 0 <= since < CROWD_MEMORY

    def _update(self, rsu: RsuCertificate, beacon: Beacon, body: bytes, now: float) -> Contact:
        contact = self.live.get(rsu.number)
        if contact is None:
            if len(self.live) >= CONTACTS:
                raise Refused(Reason.OVERLOAD)
            contact = self.live[rsu.number] = Contact(rsu, beacon, body, now)
        elif beacon.time < contact.beacon.time:
            raise Refused(Reason.BEACON_STALE)
        contact.rsu, contact.beacon, contact.body = rsu, beacon, body
        return contact


def _misplaced(rsu: RsuCertificate, here: Position | None) -> Reason | None:
    """Signing for a far RSU, whose beacon someone has relayed, would make this vehicle look like a clone."""
    if here is None:
        return Reason.NO_POSITION
    return Reason.BEACON_DISTANT if distance(here, rsu.position) > RADIO_RANGE else None

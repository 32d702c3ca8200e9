"""Learning the CA's newer keys from an RSU, and teaching them to one that has been offline.

A vehicle that lacks a key cannot check a beacon under it, so it has to ask on a stranger's word. Its query
must then say nothing about itself. So every vehicle asks about any beacon that it cannot authenticate,
whatever its clock, position or keys, and draws the generation from the beacon's alone.
"""

from __future__ import annotations

from tvss.errors import Refused
from tvss.limits import RateLimit
from tvss.navigation.contacts import Contact
from tvss.obu import tuning
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import is_signed
from tvss.station import Station
from tvss.transmit.contention import Jitter
from tvss.wire.frames import BEACON_CONTEXT, Beacon, Kind, frame


class CaKeyExchange:
    """The CA key queries and CA keys that wait to be sent."""

    def __init__(self, station: Station, jitter: Jitter) -> None:
        self._station = station
        self._jitter = jitter
        self._limit = RateLimit(tuning.KEY_QUERIES_PER_SECOND, 1)
        self._frames: list[bytes] = []
        self._authentic = b""  # the last beacon that was refused for some other reason

    def take_frames(self) -> list[bytes]:
        frames, self._frames = self._frames, []
        return frames

    def on_beacon(self, contact: Contact, now: float) -> None:
        lacking = len(self._station.anchor.keys)
        if contact.beacon.ca_generation >= lacking:
            self._ask(lacking, now)

    def on_refused_beacon(self, body: bytes, now: float) -> None:
        try:
            certificate = RsuCertificate(Beacon.parse(body).certificate)
        except Refused:
            return
        newest = certificate.generation
        if newest and self._limit.ready(now) and not self._is_authentic(certificate, body):
            # Half the draws are the newest, which is all that most vehicles lack.
            self._ask(min(newest, 1 + int(self._jitter.up_to(2 * newest))), now)

    def teach(self, contact: Contact) -> None:
        lacking = self._station.anchor.keys[contact.beacon.ca_generation + 1 :]
        self._frames = [frame(Kind.CA_KEY, key.raw) for key in lacking]

    def _is_authentic(self, certificate: RsuCertificate, body: bytes) -> bool:
        if body != self._authentic:
            try:
                self._station.verifier.issuer(certificate.raw)
            except Refused:
                return False
            if not is_signed(certificate.public, BEACON_CONTEXT, body):
                return False
            self._authentic = body
        return True

    def _ask(self, generation: int, now: float) -> None:
        if self._limit.allow(now):
            self._frames = [frame(Kind.CA_KEY_QUERY, bytes([generation]))]
            self._station.wake()

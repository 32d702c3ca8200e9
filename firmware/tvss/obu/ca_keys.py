"""Learning the CA's newer keys from an RSU, and teaching them to one that has been offline.

A vehicle that lacks a key cannot check a beacon under it, so it has to ask on a stranger's word. Its query
must then say nothing about itself. So every vehicle asks about any beacon that it cannot authenticate,
whatever its clock, position or keys, and draws the generation from the beacon's alone.
"""

from __future__ import annotations

from tvss.component import Outlet
from tvss.errors import Refused
from tvss.limits import RateLimit
from tvss.navigation.contacts import Contact
from tvss.obu import tuning
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import is_signed
from tvss.pki.message import Verifier
from tvss.transmit.backoff import Jitter
from tvss.wire.frames import BEACON_CONTEXT, Beacon, Kind, frame


class CaKeyExchange:
    """Asks for the keys that a beacon shows to be lacking, and sends those that an RSU lacks."""

    def __init__(self, anchor: Anchor, verifier: Verifier, jitter: Jitter, outlet: Outlet) -> None:
        self._anchor = anchor
        self._verifier = verifier
        self._outlet = outlet
        self._jitter = jitter
        self._limit = RateLimit(tuning.KEY_QUERIES_PER_SECOND, 1)
        self._authentic = b""  # the last beacon that was refused for some other reason

    def on_beacon(self, contact: Contact, now: float) -> None:
        lacking = len(self._anchor.keys)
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
        for key in self._anchor.keys[contact.beacon.ca_generation + 1 :]:
            self._outlet.send(frame(Kind.CA_KEY, key.raw))

    def _is_authentic(self, certificate: RsuCertificate, body: bytes) -> bool:
        if body != self._authentic:
            try:
                self._verifier.issuer(certificate.raw)
            except Refused:
                return False
            if not is_signed(certificate.public, BEACON_CONTEXT, body):
                return False
            self._authentic = body
        return True

    def _ask(self, generation: int, now: float) -> None:
        if self._limit.allow(now):
            self._outlet.send(frame(Kind.CA_KEY_QUERY, bytes([generation])))

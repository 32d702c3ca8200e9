"""Who an RSU is, and whether it may speak and issue."""

from __future__ import annotations

from collections.abc import Callable

from tvss.errors import Reason, Refused
from tvss.events import Event, IdentityChanged
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey


class Standing:
    """What the machine's components, the daemon and the backhaul all go by."""

    def __init__(
        self, anchor: Anchor, certificate: RsuCertificate, key: SigningKey, emit: Callable[[Event], None]
    ) -> None:
        self.anchor = anchor
        self.certificate = certificate
        self.key = key
        self.silenced_by: Reason | None = None  # as of the last beacon
        self.can_record = True  # the spool has room, and holds every record so far
        self.online = False  # the backend answers
        self.revoked = False  # the backend has said so
        self._emit = emit

    def why_silent(self, now: float) -> Reason | None:
        try:
            self.certificate.check_time(self.anchor, now)
        except Refused as refusal:
            return refusal.reason
        return Reason.RSU_REVOKED if self.revoked else None

    def check_can_record(self) -> None:
        if not self.can_record:
            raise Refused(Reason.NOT_ISSUING)

    def learn_ca_key(self, raw: bytes) -> None:
        if self.anchor.learn(raw):
            self._emit(IdentityChanged())

    def renew(self, renewed: RsuCertificate, now: float) -> None:
        renewed.verify(self.anchor, now)
        held = self.certificate
        if (renewed.number, renewed.public, renewed.position) != (held.number, held.public, held.position):
            raise Refused(Reason.CERTIFICATE_FORGED)
        if renewed.raw != held.raw:
            self.certificate = renewed
            self._emit(IdentityChanged())

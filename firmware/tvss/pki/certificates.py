"""The three certificates that the CA signs: a vehicle's EC, an RSU's and the backend's."""

from __future__ import annotations

from struct import Struct
from typing import ClassVar

from tvss.errors import Reason, Refused
from tvss.pki.anchor import CLOCK_SKEW, Anchor
from tvss.pki.crypto import SIGNATURE_SIZE, digest, is_signed, label
from tvss.pki.layout import check_version, unpack
from tvss.pki.region import Position

FIRST_BLANK_NUMBER = 1 << 31  # every RSU's own is lower

_COMMON = ">BB32sII"  # version, CA generation, public key, not before, not after
_DIGEST = label("certificate digest")


class Certificate:
    """Parsing checks the shape alone; `verify` checks the rest."""

    CONTEXT: ClassVar[bytes]
    LAYOUT: ClassVar[Struct]
    SIZE: ClassVar[int]

    def __init__(self, raw: bytes) -> None:
        check_version(raw)
        fields = unpack(self.LAYOUT, raw, SIGNATURE_SIZE)
        self.raw = raw
        self.generation: int = fields[1]
        self.public: bytes = fields[2]
        self.not_before: int = fields[3]
        self.not_after: int = fields[4]
        self._own_fields = fields[5:]

    def check_signature(self, anchor: Anchor) -> None:
        if not is_signed(anchor.signing_key(self.generation, None), self.CONTEXT, self.raw):
            raise Refused(Reason.CERTIFICATE_FORGED)

    def check_time(self, anchor: Anchor, now: float) -> None:
        if now < self.not_before - CLOCK_SKEW:
            raise Refused(Reason.CERTIFICATE_TOO_EARLY)
        if now >= self.not_after:
            raise Refused(Reason.CERTIFICATE_EXPIRED)
        anchor.signing_key(self.generation, now)

    def verify(self, anchor: Anchor, now: float) -> None:
        self.check_signature(anchor)
        self.check_time(anchor, now)


class EnrolmentCertificate(Certificate):
    """A vehicle's long-term identity, which it shows to the CA alone."""

    CONTEXT = label("enrolment certificate")
    LAYOUT = Struct(_COMMON + "Q")
    SIZE = LAYOUT.size + SIGNATURE_SIZE

    def __init__(self, raw: bytes) -> None:
        super().__init__(raw)
        # Names one enrolment and its token chain: a vehicle that is enrolled again gets a new number.
        self.number: int = self._own_fields[0]


class RsuCertificate(Certificate):
    """Lets an RSU issue PCs round its position."""

    CONTEXT = label("rsu certificate")
    LAYOUT = Struct(_COMMON + "IiiB")
    SIZE = LAYOUT.size + SIGNATURE_SIZE

    def __init__(self, raw: bytes) -> None:
        super().__init__(raw)
        # The number, the key and the position stay the same through every renewal.
        self.number: int = self._own_fields[0]
        self.position = Position(*self._own_fields[1:3])
        self.max_reach: int = self._own_fields[3]  # the widest area it may give a PC, in windows
        self.digest = digest(_DIGEST, raw)
        self.is_blank = self.number >= FIRST_BLANK_NUMBER  # see blank.py

    def check_is_rsu(self) -> None:
        if self.is_blank:
            raise Refused(Reason.CERTIFICATE_FORGED)


class BackendCertificate(Certificate):
    """Lets a backend sign lists."""

    CONTEXT = label("backend certificate")
    LAYOUT = Struct(_COMMON)
    SIZE = LAYOUT.size + SIGNATURE_SIZE

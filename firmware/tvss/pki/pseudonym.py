"""The pseudonym certificate. It always travels beside its issuer's, whose position centres its area."""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, digest, label, verifies
from tvss.pki.layout import unpack
from tvss.pki.region import Position, area_radius, distance

PC_ID_SIZE = 10

_CONTEXT = label("pseudonym certificate")
_ID = label("pc id")
_ENTRY = label("pcrl entry")
_LAYOUT = Struct(">10s32sIB")  # id, public key, window, reach

PC_SIZE = _LAYOUT.size + SIGNATURE_SIZE


def pc_id(token_id: bytes, nonce: bytes, public: bytes) -> bytes:
    """The same at every RSU, and unknown to the CA, which never sees the nonce."""
    return digest(_ID, token_id + nonce + public)[:PC_ID_SIZE]


def list_entry(id: bytes, public: bytes) -> bytes:
    """What a PCRL holds for a PC. A stolen RSU can copy an honest id, so the id alone will not do."""
    return digest(_ENTRY, id + public)[:PC_ID_SIZE]


def sign_pc(
    key: SigningKey, issuer: RsuCertificate, id: bytes, public: bytes, window: int, reach: int
) -> bytes:
    """The issuer's signature. The vehicle knows every other field but the reach."""
    return key.sign(_CONTEXT, issuer.digest + _LAYOUT.pack(id, public, window, reach))


class Pseudonym(NamedTuple):
    """A PC: an RSU's word that a key may sign in one window, within an area round that RSU."""

    id: bytes
    public: bytes
    window: int
    reach: int  # the area's radius, in windows of driving
    signature: bytes
    issuer: RsuCertificate

    @classmethod
    def parse(cls, raw: bytes) -> Pseudonym:
        """Reads the issuer's certificate and the PC after it."""
        issuer, own = RsuCertificate(raw[: RsuCertificate.SIZE]), raw[RsuCertificate.SIZE :]
        return cls._make((*unpack(_LAYOUT, own, SIGNATURE_SIZE), own[_LAYOUT.size :], issuer))

    @property
    def raw(self) -> bytes:
        return self.issuer.raw + self._body + self.signature

    @property
    def list_entry(self) -> bytes:
        return list_entry(self.id, self.public)

    @property
    def _body(self) -> bytes:
        return _LAYOUT.pack(self.id, self.public, self.window, self.reach)

    def verify(self, anchor: Anchor) -> None:
        """Checks the PC against its issuer. The issuer's own signature is the caller's to check."""
        issuer = self.issuer
        if not verifies(issuer.public, _CONTEXT, issuer.digest + self._body, self.signature):
            raise Refused(Reason.PC_FORGED)
        ends = anchor.start_of(self.window + 1)
        if not (1 <= self.reach <= issuer.max_reach and issuer.not_before < ends <= issuer.not_after):
            raise Refused(Reason.PC_EXCEEDS_ISSUER)

    def covers(self, position: Position, anchor: Anchor, margin: float = 0.0) -> bool:
        radius = area_radius(self.reach, anchor.window_seconds)
        return distance(position, self.issuer.position) <= radius + margin

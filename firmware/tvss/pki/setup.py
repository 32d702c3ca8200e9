"""Setup as a box sees it: a request that proves its key, and the credential that comes back.

Both travel as one line of text, so that they survive a terminal, an e-mail or a spreadsheet cell.
"""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import CA_KEY_LAYOUT, Anchor
from tvss.pki.armour import armour, find_armoured
from tvss.pki.certificates import EnrolmentCertificate, RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, is_signed, label
from tvss.pki.layout import VERSION, check_version, split, unpack, unpack_head

ROLES = ("obu", "rsu")

_CONTEXT = label("enrolment request")
_REQUEST = Struct(">BB32s")  # version, role, public key
_CREDENTIAL = Struct(">BB")  # version, role; then the certificate and each CA key


def _role(code: int) -> str:
    if code >= len(ROLES):
        raise Refused(Reason.MALFORMED)
    return ROLES[code]


class EnrolmentRequest(NamedTuple):
    """A box's role and public key, signed with that key."""

    role: str
    public: bytes

    @staticmethod
    def make(role: str, key: SigningKey) -> str:
        return armour("request", key.signed(_CONTEXT, _REQUEST.pack(VERSION, ROLES.index(role), key.public)))

    @classmethod
    def read(cls, text: str) -> EnrolmentRequest:
        return find_armoured("request", text, cls._parse)

    @classmethod
    def _parse(cls, raw: bytes) -> EnrolmentRequest:
        check_version(raw)
        _, role, public = unpack(_REQUEST, raw, SIGNATURE_SIZE)
        if not is_signed(public, _CONTEXT, raw):
            raise Refused(Reason.CERTIFICATE_FORGED)
        return cls(_role(role), public)


class Credential(NamedTuple):
    """A box's certificate, with the CA's keys that it is to trust."""

    certificate: EnrolmentCertificate | RsuCertificate
    anchor: Anchor

    @property
    def role(self) -> str:
        return "rsu" if isinstance(self.certificate, RsuCertificate) else "obu"

    def text(self) -> str:
        head = _CREDENTIAL.pack(VERSION, ROLES.index(self.role))
        return armour("credential", head + self.certificate.raw + b"".join(self.anchor.raw_keys))

    @classmethod
    def read(cls, text: str) -> Credential:
        return find_armoured("credential", text, cls._parse)

    @classmethod
    def _parse(cls, raw: bytes) -> Credential:
        check_version(raw)
        kind = RsuCertificate if _role(unpack_head(_CREDENTIAL, raw)[1]) == "rsu" else EnrolmentCertificate
        end = _CREDENTIAL.size + kind.SIZE
        certificate = kind(raw[_CREDENTIAL.size : end])
        anchor = Anchor(split(raw[end:], CA_KEY_LAYOUT.size + SIGNATURE_SIZE))
        certificate.check_signature(anchor)
        return cls(certificate, anchor)

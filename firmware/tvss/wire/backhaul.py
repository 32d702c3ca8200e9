"""What an RSU and its backend say to each other. Every call is a POST of one CBOR map, answered by one.

RECORDS  {records: [record]}                  -> {}
LISTS    {tbl, pcrl, ca_keys, wait}           -> {tbl: signed delta, pcrl: list or null, ca_keys: [key]}
TOKENS   {requests: [sealed request]}         -> {grants: [[part]]}, in order; [] where there is no reply
SEALED   {records: [record]}                  -> {}
STOCK    {request: sealed order}              -> {reply: sealed delivery}
RENEW    {}                                   -> {certificate, ca_keys: [key]}

SEALED is RECORDS under another name. A backend that knows nothing of sealed records would acknowledge and
drop them, and answers 404 here instead.

LISTS states what the RSU holds: its TBL sequence number, its PCRL's digest (empty if none) and how many
CA keys. The backend holds the call for up to `wait` seconds, until it has something newer. A `pcrl` of null
means unchanged.

LISTS may add `parts`, the digests of the parts held, and `notice`, the digest of the notice of revoked
backends. The answer then adds either if it has changed; `parts` also comes with every `pcrl`, and has the
digest in the place of each part that the RSU holds. LISTS may also add `blanks`, the digest of the notices
of revoked blanks, and the answer then adds `revoked_blanks` if they have changed.

Any call may add `health`, as `health.py` lays it down.

A 403 says that the RSU is revoked or retired. Any other status than 200 comes with {error: text}.
"""

from __future__ import annotations

from binascii import a2b_base64, b2a_base64
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey, label, verifies
from tvss.pki.hashes import sha256
from tvss.pki.layout import unpack

RECORDS = "/v1/records"
LISTS = "/v1/lists"
TOKENS = "/v1/tokens"
RENEW = "/v1/renew"
SEALED = "/v1/sealed"
STOCK = "/v1/stock"

CONTENT_TYPE = "application/cbor"
MAX_BODY = 1 << 20
MAX_RECORDS = 256  # in one call; even as reports they stay within MAX_BODY
MAX_TOKEN_REQUESTS = 16
MAX_WAIT = 300
MAX_PROOF_AGE = 300  # seconds, either way

# A record is one of these bytes, then a redemption, a signed report or a sealed redemption.
REDEMPTION_RECORD = b"\x01"
REPORT_RECORD = b"\x02"
SEALED_RECORD = b"\x03"

_SCHEME = "TVSS-RSU "
_CONTEXT = label("backhaul")
_PROOF = Struct(f">{RsuCertificate.SIZE}sI64s")


def _covered(path: str, time: int, body: bytes) -> bytes:
    return time.to_bytes(4, "big") + sha256(body) + path.encode()


def authorization(key: SigningKey, certificate: RsuCertificate, path: str, body: bytes, now: float) -> str:
    """The Authorization header with which an RSU proves a call."""
    signature = key.sign(_CONTEXT, _covered(path, int(now), body))
    return _SCHEME + b2a_base64(_PROOF.pack(certificate.raw, int(now), signature), newline=False).decode()


class Proof(NamedTuple):
    """An Authorization header. Its certificate is the backend's to check, before it reads the body."""

    certificate: RsuCertificate
    time: int
    signature: bytes

    @classmethod
    def parse(cls, header: str) -> Proof:
        try:
            raw = a2b_base64(header[len(_SCHEME) :]) if header.startswith(_SCHEME) else b""
        except ValueError:
            raise Refused(Reason.MALFORMED) from None
        certificate, time, signature = unpack(_PROOF, raw)
        return cls(RsuCertificate(certificate), time, signature)

    def check(self, path: str, body: bytes, now: float) -> None:
        if abs(now - self.time) > MAX_PROOF_AGE:
            raise Refused(Reason.REQUEST_STALE)
        if not verifies(self.certificate.public, _CONTEXT, _covered(path, self.time, body), self.signature):
            raise Refused(Reason.MESSAGE_FORGED)

"""Updates to the token blacklist, as the backend signs them."""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import BackendCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, is_signed, label
from tvss.pki.layout import VERSION, check_version, unpack_head

# The window that the pair belongs to, the last window that the vehicle can hold a token for, the pair.
TBL_ENTRY = Struct(">II32s")
MAX_DELTA_ENTRIES = 2048
MAX_SEQUENCE = (1 << 63) - 1  # no backend would answer an RSU that quoted a higher one

_CONTEXT = label("tbl delta")
_HEAD = Struct(">BQQI?")


def signer_of(delta: bytes) -> BackendCertificate:
    return BackendCertificate(delta[_HEAD.size : _HEAD.size + BackendCertificate.SIZE])


class TblDelta(NamedTuple):
    """All the entries whose sequence numbers are above `after` and up to `through`.

    Numbers are each backend's own, and need only rise.
    An empty delta is the backend's signed word that nothing is new at `time`.
    """

    after: int
    through: int
    time: int
    more: bool
    entries: bytes  # packed as TBL_ENTRY

    def sign(self, key: SigningKey, certificate: BackendCertificate) -> bytes:
        head = _HEAD.pack(VERSION, self.after, self.through, self.time, self.more)
        return key.signed(_CONTEXT, head + certificate.raw + self.entries)

    @classmethod
    def read(cls, raw: bytes, anchor: Anchor, now: float) -> TblDelta:
        check_version(raw)
        _, after, through, time, more = unpack_head(_HEAD, raw)
        signer, entries = signer_of(raw), raw[_HEAD.size + BackendCertificate.SIZE : -SIGNATURE_SIZE]
        if len(entries) % TBL_ENTRY.size or len(entries) > MAX_DELTA_ENTRIES * TBL_ENTRY.size:
            raise Refused(Reason.MALFORMED)
        signer.verify(anchor, now)
        if not is_signed(signer.public, _CONTEXT, raw):
            raise Refused(Reason.LIST_FORGED)
        if not after <= through <= MAX_SEQUENCE or (entries and through == after):
            raise Refused(Reason.MALFORMED)
        return cls(after, through, time, more, entries)

"""Messages signed under a PC: making them, and checking them with a named reason for each refusal."""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.pki.anchor import CLOCK_SKEW, Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, is_signed, label
from tvss.pki.layout import VERSION, check_version
from tvss.pki.pcrl import Revocations
from tvss.pki.pseudonym import PC_SIZE, Pseudonym
from tvss.pki.region import RADIO_RANGE, Position

MESSAGE_CONTEXT = label("message")
DEFAULT_MAX_AGE = 10.0
MAX_PAYLOAD = 65_536
KNOWN_PCS = 2048  # four times the vehicles that fit in radio range
KNOWN_ISSUERS = 256

_TIME = Struct(">Q")  # milliseconds
_TIME_AT = 1 + RsuCertificate.SIZE + PC_SIZE
_PAYLOAD_AT = _TIME_AT + _TIME.size

MESSAGE_OVERHEAD = _PAYLOAD_AT + SIGNATURE_SIZE


class Message(NamedTuple):
    payload: bytes
    time: float
    pseudonym: Pseudonym
    raw: bytes


def sign_message(
    key: SigningKey, pseudonym: Pseudonym, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT
) -> bytes:
    if len(payload) > MAX_PAYLOAD:
        raise Refused(Reason.TOO_LONG)
    return key.signed(context, bytes([VERSION]) + pseudonym.raw + _TIME.pack(int(now * 1000)) + payload)


class Verifier:
    """Remembers the chains that it has checked, so a known PC's message costs one verification."""

    def __init__(self, anchor: Anchor, revocations: Revocations, max_age: float = DEFAULT_MAX_AGE) -> None:
        self.revocations = revocations
        self._anchor = anchor
        self._max_age = max_age
        self._pseudonyms: BoundedTable[bytes, Pseudonym] = BoundedTable(KNOWN_PCS)
        self._issuers: BoundedTable[bytes, RsuCertificate] = BoundedTable(KNOWN_ISSUERS)

    def forget(self) -> None:
        """What has been checked tells which RSUs and vehicles were passed, so it is not kept for long."""
        self._pseudonyms.clear()
        self._issuers.clear()

    def issuer(self, raw: bytes) -> RsuCertificate:
        """An RSU's certificate with the CA's signature checked, and nothing else."""
        certificate = self._issuers.get(raw)
        if certificate is None:
            certificate = RsuCertificate(raw)
            certificate.check_signature(self._anchor)
            self._issuers.put(raw, certificate)
        return certificate

    def authenticate(self, raw: bytes, context: bytes = MESSAGE_CONTEXT) -> Message:
        """Who signed it and when, with no regard to here and now: the check for evidence."""
        message = self._read(raw)
        self._anchor.signing_key(message.pseudonym.issuer.generation, message.time)
        self._check_signature(message, context)
        return message

    def verify(
        self, raw: bytes, now: float, here: Position | None, context: bytes = MESSAGE_CONTEXT
    ) -> Message:
        message = self._read(raw)
        anchor, pseudonym = self._anchor, message.pseudonym
        starts = pseudonym.window * anchor.window_seconds
        if not starts - anchor.edge_skew <= now < starts + anchor.window_seconds + anchor.edge_skew:
            raise Refused(Reason.OUTSIDE_WINDOW)
        if not -CLOCK_SKEW <= now - message.time <= self._max_age:
            raise Refused(Reason.MESSAGE_STALE)
        anchor.signing_key(pseudonym.issuer.generation, now)
        if pseudonym.issuer.number in self.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)
        if self.revocations.lists_pc(pseudonym.window, pseudonym.list_entry):
            raise Refused(Reason.PC_REVOKED)
        if here is None:
            raise Refused(Reason.NO_POSITION)
        # A sender at the rim of its area is still heard a little beyond it.
        if not pseudonym.covers(here, anchor, margin=RADIO_RANGE):
            raise Refused(Reason.OUTSIDE_AREA)
        self._check_signature(message, context)
        return message

    def _read(self, raw: bytes) -> Message:
        check_version(raw)
        if not MESSAGE_OVERHEAD <= len(raw) <= MESSAGE_OVERHEAD + MAX_PAYLOAD:
            raise Refused(Reason.MALFORMED)
        chain = raw[1:_TIME_AT]
        pseudonym = self._pseudonyms.get(chain)
        if pseudonym is None:
            pseudonym = Pseudonym.parse(chain)
            pseudonym = pseudonym._replace(issuer=self.issuer(pseudonym.issuer.raw))
            pseudonym.verify(self._anchor)
            self._pseudonyms.put(chain, pseudonym)
        time = _TIME.unpack_from(raw, _TIME_AT)[0] / 1000
        if time // self._anchor.window_seconds != pseudonym.window:
            raise Refused(Reason.OUTSIDE_WINDOW)
        return Message(raw[_PAYLOAD_AT:-SIGNATURE_SIZE], time, pseudonym, raw)

    @staticmethod
    def _check_signature(message: Message, context: bytes) -> None:
        if not is_signed(message.pseudonym.public, context, message.raw):
            raise Refused(Reason.MESSAGE_FORGED)

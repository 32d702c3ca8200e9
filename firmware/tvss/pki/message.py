"""Signed messages, a vehicle's and an RSU's: making them, and checking them with a reason for each refusal.

A vehicle's message has one signed form, whichever way it travels. Its type, if it has one, is a labelled
prefix of the payload, so that an RSU or a backend that knows nothing of types still takes it as evidence.
"""

from __future__ import annotations

from struct import Struct
from typing import NamedTuple, Protocol, TypeVar

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.pki.anchor import CLOCK_SKEW, Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SIGNATURE_SIZE, SignatureCheck, SigningKey, is_signed, label, pass_checks
from tvss.pki.layout import VERSION, check_version
from tvss.pki.pseudonym import PC_SIZE, Pseudonym
from tvss.pki.region import RADIO_RANGE, Position, distance

MESSAGE_CONTEXT = label("message")
DEFAULT_MAX_AGE = 10.0
MAX_PAYLOAD = 65_536
KNOWN_PCS = 2048  # four times the vehicles that fit in radio range
KNOWN_ISSUERS = 256

RSU_MESSAGE_CONTEXT = label("rsu message")
RSU_MESSAGE_TAG = b"\x81"  # where a vehicle's has its version, so that neither can be read as the other
TYPE_LABEL = label("message type")
NO_PSID = 0xFFFFFFFF

CHAIN_SIZE = RsuCertificate.SIZE + PC_SIZE
_VERSION = bytes([VERSION])
_TIME = Struct(">Q")  # milliseconds
_PSID = Struct(">I")
_TIME_AT = 1 + CHAIN_SIZE
_PAYLOAD_AT = _TIME_AT + _TIME.size
_PSID_AT = _PAYLOAD_AT + len(TYPE_LABEL)
_RSU_HEAD = Struct(f">c{RsuCertificate.SIZE}sQI")  # tag, certificate, milliseconds, PSID

MESSAGE_OVERHEAD = _PAYLOAD_AT + SIGNATURE_SIZE
RSU_MESSAGE_OVERHEAD = _RSU_HEAD.size + SIGNATURE_SIZE


T = TypeVar("T")


class Message(NamedTuple):
    """A vehicle's message that has been checked."""

    payload: bytes
    time: float
    pseudonym: Pseudonym
    raw: bytes
    psid: int | None = None


class RsuMessage(NamedTuple):
    """An RSU's message that has been checked."""

    payload: bytes
    time: float
    rsu: RsuCertificate
    raw: bytes
    psid: int | None


class Claims(NamedTuple):
    """What a signed message says of itself. None of it has been checked."""

    credentials: bytes  # a vehicle's chain, or an RSU's certificate
    milliseconds: int
    psid: int | None
    rest: bytes  # the payload, then the signature
    by_rsu: bool = False

    @classmethod
    def of_vehicle(cls, raw: bytes) -> Claims:
        check_version(raw)
        if not MESSAGE_OVERHEAD <= len(raw) <= MESSAGE_OVERHEAD + MAX_PAYLOAD:
            raise Refused(Reason.MALFORMED)
        psid, start = None, _PAYLOAD_AT
        if raw.startswith(TYPE_LABEL, start, -SIGNATURE_SIZE - _PSID.size):
            psid, start = _PSID.unpack_from(raw, _PSID_AT)[0], _PSID_AT + _PSID.size
        return cls(raw[1:_TIME_AT], _TIME.unpack_from(raw, _TIME_AT)[0], psid, raw[start:])

    @classmethod
    def of_rsu(cls, raw: bytes) -> Claims:
        if len(raw) < RSU_MESSAGE_OVERHEAD:
            raise Refused(Reason.MALFORMED)
        tag, certificate, milliseconds, psid = _RSU_HEAD.unpack_from(raw)
        if tag != RSU_MESSAGE_TAG:
            raise Refused(Reason.UNKNOWN_VERSION)
        return cls(certificate, milliseconds, None if psid == NO_PSID else psid, raw[_RSU_HEAD.size :], True)


def typed(psid: int, payload: bytes) -> bytes:
    """What a vehicle signs to give `payload` a type."""
    return TYPE_LABEL + _PSID.pack(psid) + payload


def lay_out(chain: bytes, milliseconds: int, rest: bytes) -> bytes:
    return _VERSION + chain + _TIME.pack(milliseconds) + rest


def sign_message(
    key: SigningKey, pseudonym: Pseudonym, payload: bytes, now: float, context: bytes = MESSAGE_CONTEXT
) -> bytes:
    if len(payload) > MAX_PAYLOAD:
        raise Refused(Reason.TOO_LONG)
    return key.signed(context, lay_out(pseudonym.raw, int(now * 1000), payload))


def sign_rsu_message(
    key: SigningKey, certificate: RsuCertificate, payload: bytes, psid: int | None, now: float
) -> bytes:
    head = _RSU_HEAD.pack(
        RSU_MESSAGE_TAG, certificate.raw, int(now * 1000), NO_PSID if psid is None else psid
    )
    return key.signed(RSU_MESSAGE_CONTEXT, head + payload)


class Revoked(Protocol):
    """What a verifier asks of the lists that a box holds."""

    rsus: dict[int, int]

    def lists_issuer(self, issuer: RsuCertificate) -> bool: ...

    def lists_pc(self, window: int, entry: bytes) -> bool: ...


class _Known:
    """A PC whose chain has been checked, with what is costly to work out again for each of its messages."""

    __slots__ = ("covered", "list_entry", "pseudonym")

    def __init__(self, pseudonym: Pseudonym) -> None:
        self.pseudonym = pseudonym
        self.list_entry = pseudonym.list_entry
        self.covered: Position | None = None  # the last place that was found to be in its area


class Verifier:
    """Remembers the chains that it has checked, so a known PC's message costs one verification."""

    def __init__(self, anchor: Anchor, revocations: Revoked, max_age: float = DEFAULT_MAX_AGE) -> None:
        self.revocations = revocations
        self._anchor = anchor
        self.max_age = max_age
        self.chains_checked = 0
        self._pseudonyms: BoundedTable[bytes, _Known] = BoundedTable(KNOWN_PCS)
        self._issuers: BoundedTable[bytes, RsuCertificate] = BoundedTable(KNOWN_ISSUERS)

    def forget(self) -> None:
        """What has been checked tells which RSUs and vehicles were passed, so it is not kept for long."""
        self._pseudonyms.clear()
        self._issuers.clear()

    def issuer(self, raw: bytes) -> RsuCertificate:
        """An RSU's own certificate, and no blank, with the CA's signature checked and nothing else."""
        certificate = self._issuers.get(raw)
        if certificate is None:
            certificate = RsuCertificate(raw)
            certificate.check_is_rsu()
            certificate.check_signature(self._anchor)
            self._issuers.put(raw, certificate)
        return certificate

    def authenticate(self, raw: bytes, context: bytes = MESSAGE_CONTEXT) -> Message:
        """Who signed it and when, with no regard to here and now: the check for evidence."""
        claims = Claims.of_vehicle(raw)
        pseudonym, time = self._know(claims).pseudonym, claims.milliseconds / 1000
        self._anchor.signing_key(pseudonym.issuer.generation, time)
        if not is_signed(pseudonym.public, context, raw):
            raise Refused(Reason.MESSAGE_FORGED)
        return Message(claims.rest[:-SIGNATURE_SIZE], time, pseudonym, raw, claims.psid)

    def verify(
        self, raw: bytes, now: float, here: Position | None, context: bytes = MESSAGE_CONTEXT
    ) -> Message:
        return _if_signed(*self.screen(Claims.of_vehicle(raw), raw, now, here, context))

    def verify_rsu(self, raw: bytes, now: float, here: Position | None) -> RsuMessage:
        return _if_signed(*self.screen_rsu(Claims.of_rsu(raw), raw, now, here))

    def screen(
        self, claims: Claims, raw: bytes, now: float, here: Position | None, context: bytes = MESSAGE_CONTEXT
    ) -> tuple[Message, SignatureCheck]:
        """Makes every check but the last. The message is worth nothing until that one has passed too."""
        known, anchor, time = self._know(claims), self._anchor, claims.milliseconds / 1000
        pseudonym = known.pseudonym
        starts = pseudonym.window * anchor.window_seconds
        if not starts - anchor.edge_skew <= now < starts + anchor.window_seconds + anchor.edge_skew:
            raise Refused(Reason.OUTSIDE_WINDOW)
        if not -CLOCK_SKEW <= now - time <= self.max_age:
            raise Refused(Reason.MESSAGE_STALE)
        anchor.signing_key(pseudonym.issuer.generation, now)
        if self.revocations.lists_issuer(pseudonym.issuer):
            raise Refused(Reason.RSU_REVOKED)
        if self.revocations.lists_pc(pseudonym.window, known.list_entry):
            raise Refused(Reason.PC_REVOKED)
        if here is None:
            raise Refused(Reason.NO_POSITION)
        # A sender at the rim of its area is still heard a little beyond it.
        if here != known.covered and not pseudonym.covers(here, anchor, margin=RADIO_RANGE):
            raise Refused(Reason.OUTSIDE_AREA)
        known.covered = here
        message = Message(claims.rest[:-SIGNATURE_SIZE], time, pseudonym, raw, claims.psid)
        return message, (pseudonym.public, raw[-SIGNATURE_SIZE:] + context + raw[:-SIGNATURE_SIZE])

    def screen_rsu(
        self, claims: Claims, raw: bytes, now: float, here: Position | None
    ) -> tuple[RsuMessage, SignatureCheck]:
        rsu, time = self.issuer(claims.credentials), claims.milliseconds / 1000
        rsu.check_time(self._anchor, now)
        if not -CLOCK_SKEW <= now - time <= self.max_age:
            raise Refused(Reason.MESSAGE_STALE)
        if rsu.number in self.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)
        if here is None:
            raise Refused(Reason.NO_POSITION)
        if distance(here, rsu.position) > RADIO_RANGE:
            raise Refused(Reason.RSU_DISTANT)
        message = RsuMessage(claims.rest[:-SIGNATURE_SIZE], time, rsu, raw, claims.psid)
        return message, (rsu.public, raw[-SIGNATURE_SIZE:] + RSU_MESSAGE_CONTEXT + raw[:-SIGNATURE_SIZE])

    def _know(self, claims: Claims) -> _Known:
        known = self._pseudonyms.get(claims.credentials)
        if known is None:
            self.chains_checked += 1
            pseudonym = Pseudonym.parse(claims.credentials)
            if pseudonym.issuer.is_blank:  # it will not be seen again, and is not worth remembering
                pseudonym.issuer.check_signature(self._anchor)
            else:
                pseudonym = pseudonym._replace(issuer=self.issuer(pseudonym.issuer.raw))
            pseudonym.verify(self._anchor)
            self._pseudonyms.put(claims.credentials, known := _Known(pseudonym))
        if claims.milliseconds // (1000 * self._anchor.window_seconds) != known.pseudonym.window:
            raise Refused(Reason.OUTSIDE_WINDOW)
        return known


def _if_signed(message: T, check: SignatureCheck) -> T:
    if not pass_checks((check,))[0]:
        raise Refused(Reason.MESSAGE_FORGED)
    return message

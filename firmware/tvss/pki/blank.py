"""A blank: an RSU certificate that signs one PC, and names a zone and an epoch in the place of an RSU.

It has an RSU certificate's layout, so that every release can verify its PC. It may be a PC's issuer and
nothing else: whatever expects an RSU's own certificate must call `check_is_rsu`, as `Verifier.issuer` does.
"""

from __future__ import annotations

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import FIRST_BLANK_NUMBER, RsuCertificate
from tvss.pki.crypto import KEY_SIZE, SigningKey, keyed, label
from tvss.pki.region import Position, distance
from tvss.pki.zone import zone_radius

BLANK_REACH = 4  # of every PC under one: a window more than usual, since its area is not centred on its RSU
BLANK_SECRET_SIZE = 16
HELD_BLANK_SIZE = RsuCertificate.SIZE

_NUMBER = label("blank number")
_KEY_AT = 2  # after the version and the CA's generation
_HALF = 0xFFFF  # of a mark, in the low bits of each coordinate
_MARK_SHIFT = 1100.0  # metres: the most that a mark moves a position


def blank_number(secret: bytes, public: bytes) -> int:
    """Random to all who lack the secret. The CA publishes that if it revokes the RSU."""
    return FIRST_BLANK_NUMBER | int.from_bytes(keyed(secret, _NUMBER, public)[:4], "big")


def with_mark(centre: Position, mark: int) -> Position:
    """The mark is the RSU's number, enciphered for the CA."""
    return Position(centre.latitude & ~_HALF | mark >> 16, centre.longitude & ~_HALF | mark & _HALF)


def mark_of(blank: RsuCertificate) -> int:
    return (blank.position.latitude & _HALF) << 16 | blank.position.longitude & _HALF


def zone_of(blank: RsuCertificate) -> Position:
    """The same for all the blanks of one zone."""
    return with_mark(blank.position, 0)


def epoch_of(blank: RsuCertificate, anchor: Anchor) -> int:
    return anchor.epoch(anchor.window(blank.not_before))


def check_blank(blank: RsuCertificate, seller: RsuCertificate, window: int, anchor: Anchor) -> None:
    """Whether it is one that this RSU should have used for that window. Any other would mark the buyer."""
    is_usual = (
        blank.is_blank
        and (blank.not_before, blank.not_after) == anchor.span_of(anchor.epoch(window))
        and blank.max_reach == BLANK_REACH
        and distance(blank.position, seller.position) <= zone_radius(anchor.window_seconds) + _MARK_SHIFT
    )
    if not is_usual:
        raise Refused(Reason.PC_EXCEEDS_ISSUER)
    blank.check_signature(anchor)


def fold(blank: RsuCertificate, key: SigningKey) -> bytes:
    """A held blank, which has the key's seed in the place of its public half. It is a secret."""
    return _with_key_field(blank.raw, key.seed)


def generation_of(held: bytes) -> int:
    return held[_KEY_AT - 1]


def unfold(held: bytes) -> tuple[RsuCertificate, SigningKey]:
    key = SigningKey(held[_KEY_AT : _KEY_AT + KEY_SIZE])
    return RsuCertificate(_with_key_field(held, key.public)), key


def _with_key_field(raw: bytes, value: bytes) -> bytes:
    return raw[:_KEY_AT] + value + raw[_KEY_AT + KEY_SIZE :]

"""What is inside the seals of PseudoGen's two frames."""

from __future__ import annotations

from collections.abc import Sequence
from struct import Struct

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import label
from tvss.pki.redemption import CLAIM_SIZE, TIME, Claim
from tvss.pki.sealing import QUESTION_OVERHEAD, ReplyKey, SealingKey
from tvss.wire.frames import HINT_SIZE, MAX_BODY, Kind, frame, key_hint

SEAL_CONTEXT = label("pseudogen")
# One for each claim: status, reach, signature. A refusal is as long as a PC, so a listener cannot tell.
VERDICT = Struct(">BB64s")
# For a vehicle that takes blanks, the PC's issuer follows the signature.
VERDICT_WITH_ISSUER = Struct(f">BB{64 + RsuCertificate.SIZE}s")

_TAKES_BLANKS = b"\1"  # after the claims
_FIXED = HINT_SIZE + QUESTION_OVERHEAD + TIME.size

MAX_CLAIMS = (MAX_BODY - _FIXED) // CLAIM_SIZE
_SIZES = frozenset(
    _FIXED + claims * CLAIM_SIZE + flag for claims in range(1, MAX_CLAIMS + 1) for flag in (0, 1)
)


def encode_request(
    fresh: SealingKey, sealing_key: bytes, time: int, claims: Sequence[Claim], blanks: bool = False
) -> tuple[bytes, ReplyKey]:
    plain = TIME.pack(time) + b"".join(claim.raw for claim in claims) + _TAKES_BLANKS * blanks
    question, reply_key = fresh.ask(sealing_key, SEAL_CONTEXT, plain)
    return frame(Kind.REQUEST, key_hint(sealing_key) + question), reply_key


def check_request_shape(body: bytes) -> None:
    if len(body) not in _SIZES:
        raise Refused(Reason.MALFORMED)


def takes_blanks(body: bytes) -> bool:
    return len(body) % CLAIM_SIZE != _FIXED


def open_request(key: SealingKey, body: bytes) -> tuple[int, list[Claim], ReplyKey]:
    """The signed time and the claims, from a body whose shape has been checked."""
    plain, reply_key = key.open(SEAL_CONTEXT, body[HINT_SIZE:])
    if takes_blanks(body):
        plain = plain.removesuffix(_TAKES_BLANKS)  # any other byte is left, and is no claim
    claims = [Claim.parse(plain[at : at + CLAIM_SIZE]) for at in range(TIME.size, len(plain), CLAIM_SIZE)]
    return TIME.unpack_from(plain)[0], claims, reply_key


def open_verdicts(
    reply_key: ReplyKey, reply: bytes, claims: int, blanks: bool = False
) -> list[tuple[int, int, bytes]]:
    plain, layout = reply_key.open(reply), VERDICT_WITH_ISSUER if blanks else VERDICT
    if len(plain) != claims * layout.size:
        raise Refused(Reason.MALFORMED)
    return list(layout.iter_unpack(plain))

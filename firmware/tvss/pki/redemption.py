"""Spending a token, and the evidence that it leaves.

A claim is the holder's signed word: "this PC key, at this RSU, at this time". Only two claims that
contradict each other convict a vehicle, so no RSU can frame one.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import combinations
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE, SigningKey, label, verifies
from tvss.pki.layout import unpack_head
from tvss.pki.pseudonym import list_entry, pc_id
from tvss.pki.ratchet import NONCE_SIZE
from tvss.pki.region import Position, distance, too_far_apart
from tvss.pki.token import TOKEN_LAYOUT, TOKEN_SIZE, Token

TIME = Struct(">I")

_CONTEXT = label("claim")
_SIGNATURE_AT = TOKEN_SIZE + KEY_SIZE + NONCE_SIZE
_LAYOUT = Struct(f"{TOKEN_LAYOUT.format}{SIGNATURE_SIZE}x{KEY_SIZE}s{NONCE_SIZE}s")  # up to the signature
_HEAD = Struct(">IB")  # signed time, reach

CLAIM_SIZE = _SIGNATURE_AT + SIGNATURE_SIZE
REDEMPTION_SIZE = _HEAD.size + RsuCertificate.SIZE + CLAIM_SIZE

RELOCATION = 50_000.0  # metres between two RSUs that were shown one token; a PC's smallest area is as wide
MAX_RIVAL_WINDOWS = 255  # between two tokens that convict together: the longest reach

Sighting = tuple[Position, int]  # the RSU's position and the time that a claim was signed for


class Claim(NamedTuple):
    """A token and the PC key that it is to buy, signed by its holder for one RSU and one time."""

    token: Token
    public: bytes
    pc_id: bytes
    raw: bytes

    @classmethod
    def make(
        cls, token: Token, holder: SigningKey, public: bytes, nonce: bytes, rsu: RsuCertificate, time: int
    ) -> Claim:
        body = token.raw + public + nonce
        return cls.parse(body + holder.sign(_CONTEXT, body + rsu.digest + TIME.pack(time)))

    @classmethod
    def parse(cls, raw: bytes) -> Claim:
        if len(raw) != CLAIM_SIZE:
            raise Refused(Reason.MALFORMED)
        generation, window, id, locator, holder, public, nonce = _LAYOUT.unpack_from(raw)
        token = Token(generation, window, id, locator, holder, raw[:TOKEN_SIZE])
        return cls(token, public, pc_id(id, nonce, public), raw)

    @property
    def list_entry(self) -> bytes:
        return list_entry(self.pc_id, self.public)

    @property
    def nonce(self) -> bytes:
        return self.raw[_SIGNATURE_AT - NONCE_SIZE : _SIGNATURE_AT]

    def check_holder(self, rsu: RsuCertificate, time: int) -> None:
        signed = self.raw[:_SIGNATURE_AT] + rsu.digest + TIME.pack(time)
        if not verifies(self.token.holder, _CONTEXT, signed, self.raw[_SIGNATURE_AT:]):
            raise Refused(Reason.TOKEN_STOLEN)


class Redemption(NamedTuple):
    """A claim with all that is needed to check it anywhere."""

    time: int
    reach: int  # the RSU's word alone; 0 if it refused the claim as a second key for the token
    rsu: RsuCertificate
    claim: Claim

    @classmethod
    def parse(cls, raw: bytes) -> Redemption:
        time, reach = unpack_head(_HEAD, raw)
        claim_at = _HEAD.size + RsuCertificate.SIZE
        return cls(time, reach, RsuCertificate(raw[_HEAD.size : claim_at]), Claim.parse(raw[claim_at:]))

    @property
    def raw(self) -> bytes:
        return encode_redemption(*self)

    def verify(self, anchor: Anchor) -> None:
        """Checks the CA's two signatures and the holder's, by the keys in force when it was made."""
        self.rsu.check_is_rsu()
        self.rsu.check_signature(anchor)
        self.claim.token.verify(anchor, self.time)
        self.claim.check_holder(self.rsu, self.time)


def encode_redemption(time: int, reach: int, rsu: RsuCertificate, claim: Claim) -> bytes:
    return _HEAD.pack(time, reach) + rsu.raw + claim.raw


def clone_evidence(a: Redemption, b: Redemption, leeway: float = 0.0) -> str | None:
    """`"key"` or `"distance"` if no one honest vehicle made both. Verify both before acting on it."""
    # One holder must have signed both: a leaked CA key could put a victim's id on a token of its own.
    if (a.claim.token.id, a.claim.token.holder) != (b.claim.token.id, b.claim.token.holder):
        return None
    if a.claim.raw[TOKEN_SIZE:_SIGNATURE_AT] != b.claim.raw[TOKEN_SIZE:_SIGNATURE_AT]:
        return "key"
    if too_far_apart(a.rsu.position, a.time, b.rsu.position, b.time, leeway):
        return "distance"
    return None


def sightings(redemptions: Iterable[Redemption]) -> list[Sighting]:
    return [(redemption.rsu.position, redemption.time) for redemption in redemptions]


def is_relocated(one_token: Collection[Sighting]) -> bool:
    """Whether it was shown at two distant places. By itself that convicts nobody."""
    return any(distance(a, b) > RELOCATION for a, b in combinations({place for place, _ in one_token}, 2))


def contradict(one_token: Collection[Sighting], another: Collection[Sighting], leeway: float = 0.0) -> bool:
    """Whether no one vehicle could have spent both.

    Their journeys must overlap in time, since a vehicle may be flown somewhere between two drives.
    """
    own, other = ([time for _, time in seen] for seen in (one_token, another))
    overlap = bool(own and other) and min(own) <= max(other) and min(other) <= max(own)
    return overlap and any(too_far_apart(*a, *b, leeway) for a in one_token for b in another)

"""The CA's key file, and what else is derived from its secrets.

A vehicle's number tells when its chain starts, and the chain starts from the keys and the number. So a CA
whose database was restored from before an enrolment can still revoke that vehicle.
"""

from __future__ import annotations

import hmac
import secrets

from nacl.exceptions import CryptoError
from nacl.secret import SecretBox

from tvss.errors import Refused
from tvss.pki import chain
from tvss.pki.anchor import Anchor
from tvss.pki.authority import Authority
from tvss.pki.certificates import FIRST_BLANK_NUMBER
from tvss.pki.crypto import KEY_SIZE, digest, label
from tvss_server.home import KEYS, Home

_RANDOM_BITS = 21  # below 32 bits of seconds: 53 in all, which JSON readers keep exactly
_FIXED_NUMBERS = FIRST_BLANK_NUMBER

FIRST_DECOY = 1 << 62
DECOYS_PER_VEHICLE = 32


def load(home: Home) -> Authority:
    document = home.read_json(KEYS)
    try:
        anchor = Anchor(map(bytes.fromhex, document["ca_keys"]))
        seeds = [bytes.fromhex(seed) for seed in document["seeds"]]
        authority = Authority(anchor, seeds, bytes.fromhex(document["token_secret"]))
    except (KeyError, IndexError, TypeError, ValueError, Refused):
        raise home.damaged(KEYS) from None
    matches = [key.public for key in authority.sealing_keys] == [key.sealing for key in anchor.keys]
    if not matches or document.get("check") != _check(authority):
        raise home.damaged(KEYS)
    return authority


def save(home: Home, authority: Authority) -> None:
    home.write_json(
        KEYS,
        ca_keys=[raw.hex() for raw in authority.anchor.raw_keys],
        seeds=[seed.hex() for seed in authority.seeds],
        token_secret=authority.token_secret.hex(),
        check=_check(authority),
    )


def _check(authority: Authority) -> str:
    """Nothing else would show a changed token secret, short of every vehicle's tokens changing."""
    return _derive(authority, "key file check")[:8].hex()


def _derive(authority: Authority, purpose: str, number: int = 0) -> bytes:
    return hmac.digest(authority.token_secret, label(purpose) + number.to_bytes(8, "big"), "sha256")


def vehicle_number(now: float) -> int:
    """It holds the time, so a restored CA cannot give out one that it has forgotten."""
    return int(now) << _RANDOM_BITS | secrets.randbits(_RANDOM_BITS)


def fixed_number(public: bytes, attempt: int) -> int:
    """An RSU's or a backend's. It comes from the key, so signing again after a restore gives the same."""
    value = digest(label("fixed number"), public + attempt.to_bytes(4, "big"))
    return int.from_bytes(value[:8], "big") % (_FIXED_NUMBERS - 1) + 1


def is_vehicle(number: int) -> bool:
    return number >= _FIXED_NUMBERS


def decoys_of(vehicle: int) -> range:
    """Numbers for entries in the feed that revoke nobody."""
    first = FIRST_DECOY + vehicle * DECOYS_PER_VEHICLE
    return range(first, first + DECOYS_PER_VEHICLE)


def token_mark(authority: Authority, token_id: bytes) -> bytes:
    """Recognises a token without keeping it."""
    return hmac.digest(_derive(authority, "token mark"), token_id, "sha256")[:16]


def chain_start(authority: Authority, number: int) -> tuple[int, bytes]:
    pair = _derive(authority, "chain start", number)[: chain.PAIR_SIZE]
    return authority.anchor.window(number >> _RANDOM_BITS), pair


def receipt(authority: Authority, number: int) -> bytes:
    """Stands for a revoked number at a backend, which can hand it back but cannot read it."""
    nonce = _derive(authority, "receipt nonce", number)[: SecretBox.NONCE_SIZE]
    return bytes(_receipt_box(authority).encrypt(number.to_bytes(8, "big"), nonce))


def number_in(authority: Authority, receipt: bytes) -> int | None:
    try:
        return int.from_bytes(_receipt_box(authority).decrypt(receipt), "big")
    except CryptoError:
        return None


def _receipt_box(authority: Authority) -> SecretBox:
    return SecretBox(_derive(authority, "receipt key")[:KEY_SIZE])

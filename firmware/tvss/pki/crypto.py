"""Ed25519 and SHA-256 under context labels, so that nothing made for one purpose serves another."""

from __future__ import annotations

from collections.abc import Callable
from hashlib import sha256

from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import CryptoError

KEY_SIZE = 32
SIGNATURE_SIZE = 64

RandomBytes = Callable[[int], bytes]


def label(name: str) -> bytes:
    """The closing zero byte keeps any label from being the start of another."""
    return b"tvss1 " + name.encode("ascii") + b"\0"


def digest(context: bytes, data: bytes) -> bytes:
    return sha256(context + data).digest()


class SigningKey:
    __slots__ = ("_expanded", "public", "seed")

    def __init__(self, seed: bytes) -> None:
        self.seed = seed
        self.public, self._expanded = crypto_sign_seed_keypair(seed)

    def sign(self, context: bytes, data: bytes) -> bytes:
        return crypto_sign(context + data, self._expanded)[:SIGNATURE_SIZE]

    def signed(self, context: bytes, data: bytes) -> bytes:
        """`data` with its signature after it, as every credential is laid out."""
        return data + self.sign(context, data)


def verifies(public: bytes, context: bytes, data: bytes, signature: bytes) -> bool:
    # Older PyNaCl hands the key to C without looking at its length.
    if len(public) != KEY_SIZE or len(signature) != SIGNATURE_SIZE:
        return False
    try:
        crypto_sign_open(signature + context + data, public)
    except CryptoError:
        return False
    return True


def is_signed(public: bytes, context: bytes, signed: bytes) -> bool:
    return verifies(public, context, signed[:-SIGNATURE_SIZE], signed[-SIGNATURE_SIZE:])

"""Ed25519 and hashes under context labels, so that nothing made for one purpose serves another."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from nacl._sodium import ffi, lib

from tvss.pki.hashes import blake2b, sha256

lib.sodium_init()  # as `nacl.bindings` would, whose wrappers take half a MiB

KEY_SIZE = 32
SIGNATURE_SIZE = 64

BUFFER = ffi.typeof("unsigned char[]")

RandomBytes = Callable[[int], bytes]
SignatureCheck = tuple[bytes, bytes]  # a public key; and the signature, its context and what it signs


def label(name: str) -> bytes:
    """The closing zero byte keeps any label from being the start of another."""
    return b"tvss1 " + name.encode("ascii") + b"\0"


def digest(context: bytes, data: bytes) -> bytes:
    return sha256(context + data)


def keyed(key: bytes, context: bytes, data: bytes = b"") -> bytes:
    """Keyed BLAKE2b-256, which is much cheaper than an HMAC."""
    hashed: bytes = blake2b(context + data, digest_size=KEY_SIZE, key=key).digest()
    return hashed


class SigningKey:
    """An Ed25519 key pair. Like `aead`, it calls PyNaCl's libsodium directly where speed counts."""

    __slots__ = ("_expanded", "public", "seed")

    def __init__(self, seed: bytes) -> None:
        if len(seed) != KEY_SIZE:  # C takes the length on trust
            raise ValueError("a seed is 32 bytes")
        public, expanded = ffi.new(BUFFER, KEY_SIZE), ffi.new(BUFFER, 2 * KEY_SIZE)
        lib.crypto_sign_seed_keypair(public, expanded, seed)
        self.seed = seed
        self.public: bytes = ffi.buffer(public)[:]
        self._expanded: bytes = ffi.buffer(expanded)[:]

    def sign(self, context: bytes, data: bytes) -> bytes:
        message = context + data
        size = len(message)
        out = ffi.new(BUFFER, SIGNATURE_SIZE + size)
        lib.crypto_sign(out, ffi.NULL, message, size, self._expanded)
        signature: bytes = ffi.buffer(out)[:SIGNATURE_SIZE]
        return signature

    def signed(self, context: bytes, data: bytes) -> bytes:
        """`data` with its signature after it, as every credential is laid out."""
        return data + self.sign(context, data)


def verifies(public: bytes, context: bytes, data: bytes, signature: bytes) -> bool:
    # C takes the lengths on trust.
    if len(public) != KEY_SIZE or len(signature) != SIGNATURE_SIZE:
        return False
    signed = signature + context + data
    return not lib.crypto_sign_open(ffi.NULL, ffi.NULL, signed, len(signed), public)


def pass_checks(checks: Iterable[SignatureCheck]) -> bytes:
    """A byte for each, which is 1 if it holds. No Python runs between them, since each empties the caches."""
    check, none = lib.crypto_sign_open, ffi.NULL
    return bytes(
        [len(key) == KEY_SIZE and not check(none, none, signed, len(signed), key) for key, signed in checks]
    )


def is_signed(public: bytes, context: bytes, signed: bytes) -> bool:
    return verifies(public, context, signed[:-SIGNATURE_SIZE], signed[-SIGNATURE_SIZE:])

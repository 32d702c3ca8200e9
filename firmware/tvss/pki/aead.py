"""ChaCha20-Poly1305 (IETF), with no associated data.

It calls PyNaCl's libsodium directly. The wrappers in `nacl.bindings` format their error texts on every
call, which takes several times as long as the cipher.
"""

from __future__ import annotations

from nacl._sodium import ffi, lib

from tvss.errors import Reason, Refused
from tvss.pki.crypto import BUFFER, KEY_SIZE

NONCE_SIZE = 12
MAC_SIZE = 16

_NONE = ffi.NULL


def encrypt(key: bytes, nonce: bytes, plain: bytes) -> bytes:
    if len(key) != KEY_SIZE or len(nonce) != NONCE_SIZE:
        raise ValueError("the key or the nonce has the wrong size")
    size = len(plain)
    out = ffi.new(BUFFER, size + MAC_SIZE)
    lib.crypto_aead_chacha20poly1305_ietf_encrypt(out, _NONE, plain, size, _NONE, 0, _NONE, nonce, key)
    sealed: bytes = ffi.buffer(out)[:]
    return sealed


def decrypt(key: bytes, nonce: bytes, sealed: bytes) -> bytes:
    size = len(sealed)
    if len(key) != KEY_SIZE or len(nonce) != NONCE_SIZE or size < MAC_SIZE:
        raise Refused(Reason.MALFORMED)
    out = ffi.new(BUFFER, size - MAC_SIZE)
    if lib.crypto_aead_chacha20poly1305_ietf_decrypt(out, _NONE, _NONE, sealed, size, _NONE, 0, nonce, key):
        raise Refused(Reason.BAD_SEAL)
    plain: bytes = ffi.buffer(out)[:]
    return plain

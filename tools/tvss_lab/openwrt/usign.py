"""Keys and signatures in the files of usign, which opkg checks an index with. It is Ed25519."""

from __future__ import annotations

import base64
import hashlib
import os
import struct
from pathlib import Path
from typing import NamedTuple

from nacl.signing import SigningKey

from tvss.errors import TvssError

# Algorithm, passphrase algorithm, its rounds, salt, checksum, key id, seed and public key.
_SECRET = struct.Struct(">2s2sI16s8s8s64s")


class FeedKey(NamedTuple):
    id: bytes
    signer: SigningKey

    @property
    def name(self) -> str:
        """What the public key must be called in /etc/opkg/keys."""
        return self.id.hex()

    def public_file(self) -> bytes:
        return _armour(f"TVSS feed key {self.name}", b"Ed" + self.id + bytes(self.signer.verify_key))

    def signature_file(self, message: bytes) -> bytes:
        return _armour(f"signed by key {self.name}", b"Ed" + self.id + self.signer.sign(message).signature)


def new_key_file() -> bytes:
    # No leading zero, which some versions of usign leave out of the key's file name.
    key = FeedKey(bytes([os.urandom(1)[0] | 0x10]) + os.urandom(7), SigningKey.generate())
    pair = bytes(key.signer) + bytes(key.signer.verify_key)
    secret = _SECRET.pack(b"Ed", b"BK", 0, bytes(16), _checksum(pair), key.id, pair)
    return _armour(f"TVSS feed secret key {key.name}", secret)


def load_key(path: Path) -> FeedKey:
    try:
        secret = base64.b64decode(path.read_bytes().splitlines()[1])
        algorithm, _, rounds, _, checksum, key_id, pair = _SECRET.unpack(secret)
    except (IndexError, ValueError, struct.error):
        raise TvssError(f"{path} is not a usign secret key") from None
    if algorithm != b"Ed" or rounds or checksum != _checksum(pair):
        raise TvssError(f"{path} is damaged or has a passphrase, which usign keys cannot have")
    return FeedKey(key_id, SigningKey(pair[:32]))


def padded(index: bytes) -> bytes:
    """Older usign hashes these two lengths wrongly, so OpenWrt steps round them."""
    return index + b"\n\n" if (64 + len(index)) % 128 in (110, 111) else index


def _checksum(pair: bytes) -> bytes:
    return hashlib.sha512(pair).digest()[:8]


def _armour(comment: str, data: bytes) -> bytes:
    return f"untrusted comment: {comment}\n".encode() + base64.b64encode(data) + b"\n"

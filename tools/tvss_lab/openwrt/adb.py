"""ADB, the container of apk's version 3 packages and indexes, and its signatures. See apk-v3(5).

A file is a tree of values in one block, then any signatures of that block, then any data blocks.
"""

from __future__ import annotations

import hashlib
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tvss.errors import TvssError

# An object's fields go by number, from 1. Its schema is known to the reader, and is not stored.
Value = int | str | bytes | list["Value"] | dict[int, "Value"] | None

_TREE, _SIGNATURE, _DATA = 0, 1, 2
_INT, _INT_32, _BLOB_8, _BLOB_32, _OBJECT = 0x1, 0x2, 0x8, 0xA, 0xE
_TYPE_SHIFT = 28
_SHA512 = 4


class FeedKey:
    """ECDSA on P-256, the kind that OpenWrt's apk can check. The file is what `openssl ecparam` writes."""

    def __init__(self, secret: ec.EllipticCurvePrivateKey) -> None:
        self._secret = secret
        point = secret.public_key().public_bytes(
            serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
        )
        self.id = hashlib.sha512(point).digest()[:16]
        self.name = self.id.hex()

    def public_file(self) -> bytes:
        return self._secret.public_key().public_bytes(
            serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        )

    def signature(self, schema: bytes, tree: bytes) -> bytes:
        head = bytes([0, _SHA512]) + self.id
        signed = schema + head + hashlib.sha512(tree).digest()
        return head + self._secret.sign(signed, ec.ECDSA(hashes.SHA512()))


def new_key_file() -> bytes:
    return ec.generate_private_key(ec.SECP256R1()).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )


def load_key(path: Path) -> FeedKey:
    try:
        secret = serialization.load_pem_private_key(path.read_bytes(), None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        secret = None
    if not isinstance(secret, ec.EllipticCurvePrivateKey):
        raise TvssError(
            f"{path} is not an elliptic-curve secret key in PEM with no passphrase, which apk needs: "
            "make one with `openssl ecparam -name prime256v1 -genkey -noout`"
        )
    return FeedKey(secret)


def encode(root: Value) -> bytes:
    """Each value is a 32-bit tag: its type, and either itself or the offset at which it is stored."""
    out = bytearray(8)  # the format's version, which is 0, and the root's tag

    def store(kind: int, data: bytes, alignment: int = 4) -> int:
        out.extend(bytes(-len(out) % alignment) + data)
        return kind << _TYPE_SHIFT | len(out) - len(data)

    def tag(value: Value) -> int:
        if isinstance(value, int):
            direct = value < 1 << _TYPE_SHIFT
            return _INT << _TYPE_SHIFT | value if direct else store(_INT_32, struct.pack("<I", value))
        if not value:
            return 0
        if isinstance(value, (str, bytes)):
            data = value.encode() if isinstance(value, str) else value
            if len(data) < 256:
                return store(_BLOB_8, bytes([len(data)]) + data, 1)
            return store(_BLOB_32, struct.pack("<I", len(data)) + data)
        # apk itself writes an array as an object.
        items = value if isinstance(value, list) else [value.get(n) for n in range(1, max(value) + 1)]
        return store(_OBJECT, struct.pack(f"<{len(items) + 1}I", len(items) + 1, *map(tag, items)))

    struct.pack_into("<I", out, 4, tag(root))
    return bytes(out)


def file(schema: bytes, tree: bytes, key: FeedKey | None = None, data: Iterable[bytes] = ()) -> bytes:
    blocks = [(_TREE, tree), *([(_SIGNATURE, key.signature(schema, tree))] if key else [])]
    plain = b"ADB." + schema
    for kind, body in [*blocks, *((_DATA, each) for each in data)]:
        plain += struct.pack("<I", kind << 30 | 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)
    deflate = zlib.compressobj(9, wbits=-zlib.MAX_WBITS)
    return b"ADBd" + deflate.compress(plain) + deflate.flush()

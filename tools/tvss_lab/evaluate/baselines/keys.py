"""The keys of a baseline's authorities, and the Ed25519 calls that all three systems share."""

from __future__ import annotations

import hashlib
import os
import struct
import time

from nacl import bindings
from nacl.exceptions import CryptoError

KEY_BYTES = 32
SIGNATURE_BYTES = 64
WINDOW_SECONDS = 900
WINDOW = struct.Struct("!I")
REGION = struct.pack("!iiI", 41_140_000, -104_820_000, 32_000)  # microdegrees and metres


class Rejected(Exception):
    """A baseline's message failed a check."""


class Signer:
    """An Ed25519 key pair."""

    def __init__(self, seed: bytes | None = None) -> None:
        self.public, self._secret = bindings.crypto_sign_seed_keypair(seed or os.urandom(KEY_BYTES))

    def sign(self, body: bytes) -> bytes:
        """The signature, then the body."""
        return bindings.crypto_sign(body, self._secret)


def verified(signed: bytes, public: bytes) -> bytes:
    try:
        return bindings.crypto_sign_open(signed, public)
    except CryptoError as error:
        raise Rejected("bad signature") from error


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise Rejected(fault)


class Authorities:
    """Two processes that are given one seed and one window hold the same keys."""

    def __init__(self, seed: bytes = b"baseline", window: int | None = None) -> None:
        def derive(name: bytes) -> bytes:
            return hashlib.sha256(name + b" " + seed).digest()

        self.window = WINDOW.pack(int(time.time() // WINDOW_SECONDS) if window is None else window)
        self.tls_root = derive(b"tls root")
        self.ca = Signer(derive(b"ca"))
        self.ra = Signer(derive(b"ra"))
        self.rsu = Signer(derive(b"rsu"))
        self.blacklist: set[bytes] = set()

    def check_pc(self, pc: bytes, issuer: Signer, key: Signer) -> None:
        require(verified(pc, issuer.public) == self.pc_body(key.public), "not the PC that was asked for")

    def pc_body(self, public: bytes) -> bytes:
        return public + self.window + REGION


class Enrolment:
    """A vehicle's long-term identity, which it shows to the cloud only."""

    def __init__(self, authorities: Authorities) -> None:
        self._key = Signer()
        self._certificate = authorities.ca.sign(self._key.public)

    def sign(self, body: bytes) -> bytes:
        return self._certificate + self._key.sign(body)


def from_enrolled(request: bytes, authorities: Authorities) -> bytes:
    """The body of a request that `Enrolment.sign` made."""
    split = SIGNATURE_BYTES + KEY_BYTES
    vehicle = verified(request[:split], authorities.ca.public)
    require(vehicle not in authorities.blacklist, "revoked vehicle")
    return verified(request[split:], vehicle)

"""The paper's two hash chains. A pair yields its window's token id and every later one, never an earlier."""

from __future__ import annotations

from hashlib import sha256

from tvss.pki.crypto import label

ID_SIZE = 16
PAIR_SIZE = 2 * ID_SIZE  # x, which is the token id, then r

_X = label("chain x")
_R = label("chain r")


def step(pair: bytes) -> bytes:
    """x[i] = H(x[i-1] || r[i-1]) and r[i] = H(r[i-1])."""
    return sha256(_X + pair).digest()[:ID_SIZE] + sha256(_R + pair[ID_SIZE:]).digest()[:ID_SIZE]


def advance(pair: bytes, windows: int) -> bytes:
    if windows < 0:
        raise ValueError("a chain cannot be walked backwards")
    for _ in range(windows):
        pair = step(pair)
    return pair


def token_id(pair: bytes) -> bytes:
    return pair[:ID_SIZE]

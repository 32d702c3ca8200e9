"""The paper's two hash chains. A pair yields its window's token id and every later one, never an earlier."""

from __future__ import annotations

from tvss.pki.crypto import label
from tvss.pki.hashes import short_sha256

ID_SIZE = 16
PAIR_SIZE = 2 * ID_SIZE  # x, which is the token id, then r

_X = label("chain x")
_R = label("chain r")


def step(pair: bytes) -> bytes:
    """x[i] = H(x[i-1] || r[i-1]) and r[i] = H(r[i-1])."""
    x: bytes = short_sha256(_X + pair).digest()
    r: bytes = short_sha256(_R + pair[ID_SIZE:]).digest()
    return x[:ID_SIZE] + r[:ID_SIZE]


def advance(pair: bytes, windows: int) -> bytes:
    if windows < 0:
        raise ValueError("a chain cannot be walked backwards")
    for _ in range(windows):
        pair = step(pair)
    return pair


def token_id(pair: bytes) -> bytes:
    return pair[:ID_SIZE]

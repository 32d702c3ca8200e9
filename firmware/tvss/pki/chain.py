"""The paper's two hash chains. A pair yields its window's token id and every later one, never an earlier."""

from __future__ import annotations

from array import array
from struct import unpack

from tvss.pki.crypto import label
from tvss.pki.hashes import short_sha256

ID_SIZE = 16
PAIR_SIZE = 2 * ID_SIZE  # x, which is the token id, then r

_MANY = 32
_X = label("chain x")
_R = label("chain r")


def step(pair: bytes) -> bytes:
    """x[i] = H(x[i-1] || r[i-1]) and r[i] = H(r[i-1])."""
    x: bytes = short_sha256(_X + pair).digest()
    r: bytes = short_sha256(_R + pair[ID_SIZE:]).digest()
    return x[:ID_SIZE] + r[:ID_SIZE]


def step_all(pairs: bytes | memoryview) -> bytes:
    """`step` for each of these pairs, at far less cost where there are many."""
    count = len(pairs) // PAIR_SIZE
    if count < _MANY:
        return b"".join([step(bytes(pairs[at : at + PAIR_SIZE])) for at in range(0, len(pairs), PAIR_SIZE)])
    from hashlib import sha256  # OpenSSL's is the fastest, and a vehicle never comes here

    halves, words = [], array("Q", bytes(len(pairs)))
    for context, layout in ((_X, "32s"), (_R, "16x16s")):
        copy, digests = sha256(context).copy, []  # which is cheaper than to make a hash
        for data in unpack(layout * count, pairs):
            hashing = copy()
            hashing.update(data)
            digests.append(hashing.digest())
        halves.append(array("Q", b"".join(digests)))
    x, r = halves
    words[0::4], words[1::4], words[2::4], words[3::4] = x[0::4], x[1::4], r[0::4], r[1::4]
    return words.tobytes()


def advance(pair: bytes, windows: int) -> bytes:
    if windows < 0:
        raise ValueError("a chain cannot be walked backwards")
    for _ in range(windows):
        pair = step(pair)
    return pair


def token_id(pair: bytes) -> bytes:
    return pair[:ID_SIZE]

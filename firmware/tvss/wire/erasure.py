"""A systematic Reed-Solomon erasure code over GF(256): any k of 256 pieces rebuild the first k.

Piece i is the value, byte by byte, of one polynomial at the point 0, 1, a, a^2, ..., so encoding and
decoding are both Lagrange interpolation. `bytes.translate` multiplies a whole piece at C speed.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

PIECES = 256

_POLYNOMIAL = 0x11D


def _powers() -> list[int]:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ _POLYNOMIAL if doubled & 0x100 else doubled)
    return powers


_EXP = _powers()
_LOG = {value: exponent for exponent, value in enumerate(_EXP)}
_POINTS = [0, *_EXP]
_LOGS = bytes([255, *(_LOG[value] for value in range(1, 256))])  # 255 stands for the logarithm of 0


@cache
def _multiplier(exponent: int) -> bytes:
    return _LOGS.translate(bytes(_EXP[exponent:] + _EXP[:exponent] + [0]))


class Block:
    """A code block, known by any k of its pieces, all of one size."""

    def __init__(self, pieces: Mapping[int, bytes]) -> None:
        self._pieces = dict(pieces)
        self._log_weights: list[int] = []

    def piece(self, index: int) -> bytes:
        if index in self._pieces:
            return self._pieces[index]
        points = [_POINTS[known] for known in self._pieces]
        if not self._log_weights:
            self._log_weights = [sum(_LOG[p ^ q] for q in points if q != p) for p in points]
        log_gaps = [_LOG[_POINTS[index] ^ point] for point in points]
        log_product, total = sum(log_gaps), 0
        for piece, gap, weight in zip(self._pieces.values(), log_gaps, self._log_weights):
            total ^= int.from_bytes(
                piece.translate(_multiplier((log_product - gap - weight) % 255)), "little"
            )
        return total.to_bytes(len(piece), "little")

"""Cuts a list or a part into erasure-coded pieces, and rebuilds it. Its size alone fixes the cut.

The code is a systematic Reed-Solomon code over GF(256): any k of 256 pieces rebuild the first k. Piece i is
the value, byte by byte, of one polynomial at the point 0, 1, a, a^2, ..., so encoding and decoding are both
Lagrange interpolation. `bytes.translate` multiplies a whole piece at C speed.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.revocation.pcrl import pcrl_digest
from tvss.wire.frames import MAX_PIECE_DATA, ListPiece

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


MAX_NEEDED = PIECES // 2  # leaves each block as many spare pieces as it needs


def _divide_up(amount: int, divisor: int) -> int:
    return -(-amount // divisor)


class Cut(NamedTuple):
    """How many code blocks and pieces a list of some size takes."""

    blocks: int
    needed: int  # pieces of each block
    piece_size: int

    @classmethod
    def of(cls, list_size: int) -> Cut:
        pieces = _divide_up(list_size, MAX_PIECE_DATA)
        blocks = _divide_up(pieces, MAX_NEEDED)
        needed = _divide_up(pieces, blocks)
        return cls(blocks, needed, _divide_up(list_size, blocks * needed))


class CodedList:
    """Gives any piece of a list."""

    def __init__(self, raw: bytes) -> None:
        self.digest = pcrl_digest(raw)
        self.size = len(raw)
        blocks, needed, size = self._cut = Cut.of(len(raw))
        self.needed = blocks * needed
        self.cycle = blocks * PIECES
        plain = [raw[n * size : (n + 1) * size].ljust(size, b"\0") for n in range(self.needed)]
        self._blocks = [Block(dict(enumerate(plain[n * needed : (n + 1) * needed]))) for n in range(blocks)]

    def piece(self, rsu: int, turn: int) -> ListPiece:
        """Blocks take turns, so that a burst of loss is shared between them."""
        number, block = divmod(turn % self.cycle, self._cut.blocks)
        return ListPiece(rsu, self.digest, self.size, block, number, self._blocks[block].piece(number))


class Assembly:
    """Gathers pieces until they rebuild the list."""

    def __init__(self, digest: bytes, size: int) -> None:
        self.version = (digest, size)
        self._cut = Cut.of(size)
        self._blocks: list[dict[int, bytes]] = [{} for _ in range(self._cut.blocks)]

    def wants(self, piece: ListPiece) -> bool:
        if piece.block >= self._cut.blocks or len(piece.data) != self._cut.piece_size:
            raise Refused(Reason.MALFORMED)
        held = self._blocks[piece.block]
        return len(held) < self._cut.needed and piece.number not in held

    def add(self, piece: ListPiece) -> None:
        self._blocks[piece.block][piece.number] = piece.data

    @property
    def held(self) -> int:
        return sum(map(len, self._blocks))

    @property
    def missing(self) -> int:
        return self._cut.blocks * self._cut.needed - self.held

    def rebuild(self) -> bytes:
        digest, size = self.version
        blocks = [Block(held) for held in self._blocks]
        raw = b"".join(block.piece(number) for block in blocks for number in range(self._cut.needed))[:size]
        if pcrl_digest(raw) != digest:
            raise Refused(Reason.LIST_FORGED)
        return raw

"""The frames that carry a list in parts. docs/lists.md gives them byte by byte."""

from __future__ import annotations

from collections.abc import Sequence
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.crypto import SIGNATURE_SIZE, SigningKey, digest, label
from tvss.pki.layout import split, unpack_head
from tvss.wire.frames import Kind, ListPiece, frame, open_frame

INDEX_CONTEXT = label("part index")
NO_INDEX = bytes(4)
MAX_PARTS = 64  # in one list
MAX_PART_SIZE = 32_768  # above any part that a backend can sign

_INDEX_ID = label("part index id")
_QUERY = Struct(">I4s")
_INDEX = Struct(">I8sI")
_PART = Struct(">8sH")


class PartQuery(NamedTuple):
    """Asks for pieces of the parts in an index, or, with no such index on the air, for the index."""

    rsu: int
    index_id: bytes = NO_INDEX
    missing: bytes = b""  # how many pieces of each part, in the index's order

    def encode(self) -> bytes:
        return frame(Kind.PART_QUERY, _QUERY.pack(self.rsu, self.index_id) + self.missing)

    @classmethod
    def parse(cls, body: bytes) -> PartQuery:
        if len(body) > _QUERY.size + MAX_PARTS:
            raise Refused(Reason.MALFORMED)
        return cls._make((*unpack_head(_QUERY, body), body[_QUERY.size :]))


def index_id(parts: Sequence[tuple[bytes, int]]) -> bytes:
    return digest(_INDEX_ID, b"".join(part for part, _ in parts))[: len(NO_INDEX)]


class PartIndex(NamedTuple):
    """The parts of the list that an RSU's beacon names."""

    rsu: int
    list_digest: bytes
    time: int
    parts: Sequence[tuple[bytes, int]]  # digest and size, nearest first

    def encode(self, key: SigningKey) -> bytes:
        body = _INDEX.pack(*self[:-1]) + b"".join(_PART.pack(*part) for part in self.parts)
        return frame(Kind.PART_INDEX, key.signed(INDEX_CONTEXT, body))

    @classmethod
    def parse(cls, body: bytes) -> PartIndex:
        parts = [_PART.unpack(raw) for raw in split(body[_INDEX.size : -SIGNATURE_SIZE], _PART.size)]
        if not 0 < len(dict(parts)) == len(parts) <= MAX_PARTS:
            raise Refused(Reason.MALFORMED)
        if not all(0 < size <= MAX_PART_SIZE for _, size in parts):
            raise Refused(Reason.MALFORMED)
        return cls._make((*unpack_head(_INDEX, body), parts))


def encode_part_piece(piece: ListPiece, key: SigningKey) -> bytes:
    """A list piece under a kind of its own, which a 0.1.0 box drops without checking the signature."""
    return frame(Kind.PART_PIECE, open_frame(piece.encode(key))[1])

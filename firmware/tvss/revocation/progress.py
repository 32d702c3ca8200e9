"""How far a vehicle has got with one RSU's list."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf

from tvss.revocation.coding import Assembly
from tvss.revocation.parts import ListPart
from tvss.revocation.pcrl import SignedList
from tvss.wire.frames import MAX_PIECE_DATA, Beacon
from tvss.wire.list_frames import PartQuery, index_id

Index = Sequence[tuple[bytes, int]]  # each part's digest and size, nearest first


def version_of(beacon: Beacon) -> tuple[bytes, int, bool]:
    return beacon.list_digest, beacon.list_size, beacon.list_parts


class Progress:
    """The index, and the pieces of the missing parts. Each RSU has its own, and can spoil no other."""

    form: Callable[[bytes], SignedList] = ListPart

    def __init__(self, beacon: Beacon) -> None:
        self.version = version_of(beacon)
        self.index: Index = ()  # empty until it is known
        self.index_time = 0
        self.arriving = b""  # the part of the last piece heard since the last query
        self.paused_until = -inf  # after a list that was refused
        self.missing: dict[bytes, Assembly] = {}  # by digest, nearest first

    @property
    def is_whole(self) -> bool:
        return bool(self.index) and not self.missing

    @property
    def lacking(self) -> float:
        """The share of the list that is still to come. Others in range have heard about as much of it."""
        pieces = sum(size for _, size in self.index) / MAX_PIECE_DATA
        return min(1.0, sum(part.missing for part in self.missing.values()) / pieces) if pieces else 1.0

    def query(self, rsu: int) -> bytes:
        if not self.index:
            return PartQuery(rsu).encode()
        # More of a part that is arriving may be on its way, and would be sent twice if it were asked for.
        nearest = next(iter(self.missing))
        asked = {
            part: held for part, held in self.missing.items() if part == nearest or part != self.arriving
        }
        counts = [asked[part].missing if part in asked else 0 for part, _ in self.index]
        self.arriving = b""
        return PartQuery(rsu, index_id(self.index), bytes(counts)).encode()

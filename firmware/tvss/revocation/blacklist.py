"""The TBL in memory: which token ids are revoked, for every window that the RSU issues for.

Each revoked vehicle is one chain pair, kept only at the furthest window indexed so far. Each window has
an index of 52-bit fingerprints, at five bytes a vehicle; with a million revoked, an honest token is
mistaken for one of them once in 4.5 billion. When a window rolls over, every pair steps once. That is
done a slice at a time by `work`, a whole window before anyone can need the result.

After a start the pairs are behind. Until they catch up, the indexes that the last run stored stand in for
them. No token is passed for a window that neither covers.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from struct import Struct

from tvss.errors import Reason, Refused
from tvss.pki import chain
from tvss.revocation.tbl import TBL_ENTRY

TBL_SLICE = 128  # entries that are rolled forward at a time, between requests
SLICES_ON_DEMAND = 40  # a request may wait for so many, which is a full delta's worth
MAX_PAIRS = 20_000_000  # above 5% of the vehicles in the US, and well within the board's memory
BUCKETS = 4096
PRINT_SIZE = 5

_PAIR = Struct(">I32s")  # the vehicle's last window, its pair
_SLICE_BYTES = TBL_SLICE * _PAIR.size


def _bucket(token_id: bytes) -> int:
    return token_id[5] << 4 | token_id[6] >> 4


class Blacklist:
    """Tells whether a token is revoked, and for which windows it can tell."""

    def __init__(self, look_ahead: int) -> None:
        self._span = look_ahead + 1
        self.first_window: int | None = None
        self._indexes: dict[int, list[bytes]] = {}
        # Slices of pairs, by the window that they belong to and are yet to be indexed for.
        self._waiting: dict[int, list[bytes]] = {}
        self._stand_in: Blacklist | None = None
        self._stand_in_windows = range(0)

    def __len__(self) -> int:
        """The vehicles that are revoked in the first window, indexed or not."""
        first = self.first_window
        behind = (pieces for window, pieces in self._waiting.items() if first is None or window <= first)
        indexed = sum(map(len, self._indexes.get(first or 0, ()))) // PRINT_SIZE
        return indexed + sum(len(piece) for pieces in behind for piece in pieces) // _PAIR.size

    @property
    def is_full(self) -> bool:
        return max(len(self), sum(map(len, self._waiting.values())) * TBL_SLICE) >= MAX_PAIRS

    def index_of(self, window: int) -> list[bytes] | None:
        """A copy of the window's index, if it is complete."""
        is_complete = window in self._indexes and window <= self._indexed_through()
        return list(self._indexes[window]) if is_complete else None

    def restore(self, indexes: Mapping[int, list[bytes]], later_entries: bytes) -> None:
        """Takes stored indexes, and the entries that they may lack. Call it before `move_to`."""
        first = last = max(indexes)
        while first - 1 in indexes:
            first -= 1
        self._stand_in, self._stand_in_windows = Blacklist(self._span - 1), range(first, last + 1)
        self._stand_in._indexes = dict(indexes)
        self._stand_in.add(later_entries)

    def add(self, entries: bytes) -> None:
        """Takes packed TBL entries. A few fresh ones take effect at once; the rest wait for `work`."""
        if self._stand_in is not None:
            self._stand_in.add(entries)
        by_window: dict[int, list[bytes]] = {}
        for window, last, pair in TBL_ENTRY.iter_unpack(entries):
            by_window.setdefault(window, []).append(_PAIR.pack(last, pair))
        few = len(entries) <= TBL_SLICE * TBL_ENTRY.size
        for window, pairs in by_window.items():
            for start in range(0, len(pairs), TBL_SLICE):
                at, piece = window, b"".join(pairs[start : start + TBL_SLICE])
                if few and self.first_window is not None and at >= self.first_window - 1:
                    while at <= self.first_window + self._span:
                        at, piece = at + 1, self._step(at, piece)
                self._shelve(at, piece)

    def move_to(self, window: int) -> None:
        """Forgets the windows before this one. A chain only goes forward, so neither can this go back."""
        if self.first_window is None or window > self.first_window:
            self.first_window = window
            self._indexes = {held: index for held, index in self._indexes.items() if held >= window}
            if window not in self._stand_in_windows:
                self._stand_in = None
            elif self._stand_in is not None:
                self._stand_in.move_to(window)

    def complete_through(self) -> int:
        """The last window for which every entry is indexed."""
        if self._stand_in is None:
            return self._indexed_through()
        return max(
            self._indexed_through(), min(self._stand_in_windows[-1], self._stand_in.complete_through())
        )

    @property
    def has_work(self) -> bool:
        return self.first_window is not None and self._indexed_through() < self.first_window + self._span

    def work(self) -> None:
        """One slice, of the window that is needed soonest."""
        if self._stand_in is not None and self._stand_in.has_work:
            self._stand_in.work()
        elif self.has_work:
            window = min(self._waiting)
            piece = self._waiting[window].pop()
            if not self._waiting[window]:
                del self._waiting[window]
            self._shelve(window + 1, self._step(window, piece))
            if not self.has_work:
                self._stand_in = None

    def look_up(self, through: int) -> Callable[[int, bytes], bool]:
        """`lists` for windows up to this one, or a quicker equal. It is good until the next change."""
        return self._finds if self._stand_in is None and through <= self._indexed_through() else self.lists

    def lists(self, window: int, token_id: bytes) -> bool:
        """Refuses to say no for a window that is not wholly indexed."""
        for _ in range(SLICES_ON_DEMAND):
            if self._finds(window, token_id):
                return True
            if window <= self.complete_through():
                return self._stand_in is not None and self._stand_in._finds(window, token_id)
            self.work()
        raise Refused(Reason.NOT_ISSUING)

    def _indexed_through(self) -> int:
        assert self.first_window is not None, "call move_to first"
        last = self.first_window + self._span
        return min(last, min(self._waiting) - 1) if self._waiting else last

    def _finds(self, window: int, token_id: bytes) -> bool:
        if window not in self._indexes:
            return False
        prints, wanted = self._indexes[window][_bucket(token_id)], token_id[:PRINT_SIZE]
        at = prints.find(wanted)
        while at > 0 and at % PRINT_SIZE:
            at = prints.find(wanted, at + 1)
        return at >= 0

    def _step(self, window: int, piece: bytes) -> bytes:
        """Indexes pairs for their window, and returns those that are still needed for the next."""
        assert self.first_window is not None
        needed_from = max(window, self.first_window)
        live = [(last, pair) for last, pair in _PAIR.iter_unpack(piece) if last >= needed_from]
        if live and window >= self.first_window:
            if window not in self._indexes:
                self._indexes[window] = [b""] * BUCKETS
            index = self._indexes[window]
            for _, pair in live:
                index[_bucket(pair)] += pair[:PRINT_SIZE]
        return b"".join([_PAIR.pack(last, chain.step(pair)) for last, pair in live])

    def _shelve(self, window: int, piece: bytes) -> None:
        if not piece:
            return
        pieces = self._waiting.setdefault(window, [])
        if pieces and len(pieces[-1]) + len(piece) <= _SLICE_BYTES:
            pieces[-1] += piece
        else:
            pieces.append(piece)

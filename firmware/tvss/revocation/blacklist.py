"""The TBL in memory: which token ids are revoked, for every window that the RSU issues for.

Each revoked vehicle is one chain pair, kept only at the furthest window indexed so far. Each window has an
index. When a window rolls over, every pair steps once. That is done a slice at a time by `work`, a whole
window before anyone can need the result.

After a start the pairs are behind. Until they catch up, the indexes that the last run stored stand in for
them. No token is passed for a window that neither covers.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.chain import PAIR_SIZE, step_all
from tvss.revocation.tbl import TBL_ENTRY
from tvss.revocation.tbl_index import Index, Sketch

TBL_SLICE = 128  # entries that are rolled forward at a time
SLICES_ON_DEMAND = 40  # a request may wait for so many, which is a full delta's worth
MAX_PAIRS = 20_000_000  # above 5% of the vehicles in the US, and well within the board's memory

_SLICE_BYTES = TBL_SLICE * PAIR_SIZE
_ARENA_BYTES = 64 * _SLICE_BYTES
_LENT_AT_MOST = 256  # slices; any beyond these are stepped twice, which does no harm


class _Slice(NamedTuple):
    lasts: array[int]  # each vehicle's last window
    pairs: bytes | memoryview  # a full slice is stepped in place, in an arena


class Loan(NamedTuple):
    """Slices that a helper is stepping. They still wait their turn, in case it never answers."""

    window: int
    slices: list[_Slice]

    @property
    def pairs(self) -> bytes:
        return b"".join([piece.pairs for piece in self.slices])


def _joined(entries: list[tuple[int, bytes]]) -> _Slice:
    return _Slice(array("I", [last for last, _ in entries]), b"".join([pair for _, pair in entries]))


class Blacklist:
    """Tells whether a token is revoked, and for which windows it can tell."""

    def __init__(self, look_ahead: int) -> None:
        self._span = look_ahead + 1
        self.first_window: int | None = None
        self._indexes: dict[int, Index] = {}
        # Slices of pairs, by the window that they belong to and are yet to be indexed for.
        self._waiting: dict[int, list[_Slice]] = {}
        self._arena = memoryview(b"")  # what is left of the latest
        self._stand_in: Blacklist | None = None
        self._stand_in_windows = range(0)

    def __len__(self) -> int:
        """The vehicles that are revoked in the first window, indexed or not."""
        first = self.first_window
        behind = (pieces for window, pieces in self._waiting.items() if first is None or window <= first)
        indexed = len(self._indexes.get(first or 0, ()))
        return indexed + sum((len(pieces) - 1) * TBL_SLICE + len(pieces[-1].lasts) for pieces in behind)

    @property
    def pairs_held(self) -> int:
        """Rounded up to whole slices."""
        return sum(map(len, self._waiting.values())) * TBL_SLICE

    @property
    def is_full(self) -> bool:
        return max(len(self), self.pairs_held) >= MAX_PAIRS

    @property
    def fault(self) -> str | None:
        """Why some tokens cannot be judged."""
        own = next((index.fault for index in self._indexes.values() if index.fault), None)
        return own or (None if self._stand_in is None else self._stand_in.fault)

    @property
    def windows_indexed(self) -> tuple[int, int]:
        """How many are wholly indexed from the pairs, and how many are to be."""
        first = self.first_window
        return 0 if first is None else max(0, self._indexed_through() + 1 - first), self._span + 1

    def index_of(self, window: int) -> Index | None:
        """The window's index, if it is complete."""
        return self._indexes.get(window) if window <= self._indexed_through() else None

    def restore(self, indexes: Mapping[int, Sketch], later_entries: bytes) -> None:
        """Takes stored indexes, and the entries that they may lack. Call it before `move_to`."""
        first = last = max(indexes)
        while first - 1 in indexes:
            first -= 1
        self._stand_in, self._stand_in_windows = Blacklist(self._span - 1), range(first, last + 1)
        self._stand_in._indexes = {window: Index(sketch) for window, sketch in indexes.items()}
        self._stand_in.add(later_entries)

    def add(self, entries: bytes) -> None:
        """Takes packed TBL entries. A few fresh ones take effect at once; the rest wait for `work`."""
        if self._stand_in is not None:
            self._stand_in.add(entries)
        by_window: dict[int, list[tuple[int, bytes]]] = {}
        for window, last, pair in TBL_ENTRY.iter_unpack(entries):
            by_window.setdefault(window, []).append((last, pair))
        few = len(entries) <= TBL_SLICE * TBL_ENTRY.size
        for window, pairs in by_window.items():
            for start in range(0, len(pairs), TBL_SLICE):
                at, piece = window, _joined(pairs[start : start + TBL_SLICE])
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
            self._move_on(min(self._waiting), -1)

    def lend(self, count: int, lent: Iterable[Loan]) -> Loan | None:
        """Those that `work` would come to last in its present window, and that are not lent already."""
        if not self.has_work:
            return None
        window = min(self._waiting)
        start = sum(len(loan.slices) for loan in lent if loan.window == window)
        pieces = self._waiting[window]
        return Loan(window, pieces[start : start + count]) if start + count < len(pieces) else None

    def take_back(self, loan: Loan, stepped: bytes) -> None:
        """`stepped` is what `step_all` makes of the loan's pairs."""
        for number, piece in enumerate(loan.slices):
            nearby = enumerate(self._waiting.get(loan.window, [])[:_LENT_AT_MOST])
            if (position := next((at for at, waiting in nearby if waiting is piece), None)) is not None:
                self._move_on(loan.window, position, stepped[number * _SLICE_BYTES :][:_SLICE_BYTES])

    def _move_on(self, window: int, position: int, stepped: bytes | None = None) -> None:
        piece = self._waiting[window].pop(position)
        self._shelve(window + 1, self._step(window, piece, stepped))
        if not self._waiting[window]:
            del self._waiting[window]
            if self._stand_in is not None:
                self._stand_in._indexes.pop(window, None)  # ours now has all that it had
        if self._stand_in is not None and not self.has_work:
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
        return window in self._indexes and self._indexes[window].finds(token_id)

    def _step(self, window: int, piece: _Slice, stepped: bytes | None = None) -> _Slice:
        """Indexes pairs for their window, and returns those that are still needed for the next."""
        assert self.first_window is not None
        needed_from = max(window, self.first_window)
        if min(piece.lasts, default=needed_from) < needed_from:
            pairs = (bytes(piece.pairs[at : at + PAIR_SIZE]) for at in range(0, len(piece.pairs), PAIR_SIZE))
            piece, stepped = _joined([one for one in zip(piece.lasts, pairs) if one[0] >= needed_from]), None
        if piece.lasts and window >= self.first_window:
            if window not in self._indexes:
                self._indexes[window] = Index()
            self._indexes[window].add(piece.pairs)
        stepped = stepped or step_all(piece.pairs)
        if isinstance(piece.pairs, bytes):
            return _Slice(piece.lasts, stepped)
        piece.pairs[:] = stepped
        return piece

    def _shelve(self, window: int, piece: _Slice) -> None:
        """Only the last slice for a window is ever less than full."""
        if not piece.lasts:
            return
        pieces = self._waiting.setdefault(window, [])
        rest = pieces.pop() if pieces and len(pieces[-1].lasts) < TBL_SLICE else _joined([])
        if isinstance(piece.pairs, bytes):
            rest = _Slice(rest.lasts + piece.lasts, bytes(rest.pairs) + piece.pairs)
            if len(rest.lasts) >= TBL_SLICE:
                pieces.append(_Slice(rest.lasts[:TBL_SLICE], self._in_arena(rest.pairs[:_SLICE_BYTES])))
                rest = _Slice(rest.lasts[TBL_SLICE:], rest.pairs[_SLICE_BYTES:])
        else:
            pieces.append(piece)
        if rest.lasts:
            pieces.append(rest)

    def _in_arena(self, pairs: bytes | memoryview) -> memoryview:
        """In shared memory, or a forked helper would be left with its own copy of each pair that we step."""
        if not self._arena:
            from mmap import mmap

            self._arena = memoryview(mmap(-1, _ARENA_BYTES))
        room, self._arena = self._arena[:_SLICE_BYTES], self._arena[_SLICE_BYTES:]
        room[:] = pairs
        return room

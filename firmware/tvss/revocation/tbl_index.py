"""One window's index of the TBL: a 52-bit fingerprint of each revoked token id.

Twelve of the bits choose a bucket, which holds the other five bytes. With a million revoked, an honest token
is mistaken for one of them once in 4.5 billion.

Once a large index is on disk, only a sketch of it stays in memory: two of those five bytes. That clears all
but one honest token in 270 at that size, and for the rest one bucket is read back.
"""

from __future__ import annotations

from array import array
from binascii import crc32
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from struct import Struct

from tvss.errors import Reason, Refused, TvssError

BUCKETS = 4096
PRINT_SIZE = 5

_SKETCHED = 2  # bytes of each print
_PRINT_IN_PAIR = Struct(f">{PRINT_SIZE}sH25x")


def _holds(prints: bytes | bytearray, wanted: bytes, start: int = 0, end: int | None = None) -> bool:
    at = prints.find(wanted, start, end)
    while at > 0 and at % len(wanted):
        at = prints.find(wanted, at + 1, end)
    return at >= 0


class Sketch:
    """Stands for buckets that are stored end to end. `read` takes an offset among them, and a size."""

    def __init__(self, buckets: Sequence[bytes | bytearray], read: Callable[[int, int], bytes]) -> None:
        self._read = read
        self._starts = array("I", accumulate((len(prints) // PRINT_SIZE for prints in buckets), initial=0))
        self._checksums = array("I", map(crc32, buckets))
        self._heads = bytearray(_SKETCHED * len(self))
        for prints, start, end in zip(buckets, self._starts, self._starts[1:]):
            for byte in range(_SKETCHED):
                self._heads[_SKETCHED * start + byte : _SKETCHED * end : _SKETCHED] = prints[byte::PRINT_SIZE]

    def __len__(self) -> int:
        return self._starts[-1]

    def may_hold(self, number: int, wanted: bytes) -> bool:
        start, end = self._starts[number], self._starts[number + 1]
        return _holds(self._heads, wanted[:_SKETCHED], _SKETCHED * start, _SKETCHED * end)

    def bucket(self, number: int) -> bytes:
        start, end = self._starts[number], self._starts[number + 1]
        prints = self._read(PRINT_SIZE * start, PRINT_SIZE * (end - start))
        if crc32(prints) != self._checksums[number]:
            raise TvssError("a stored index of the TBL has been damaged")
        return prints


class Index:
    """The prints that are stored, those that are on their way to the disk, and those that have come since."""

    def __init__(self, stored: Sketch | None = None) -> None:
        self.fault: str | None = None  # why a stored bucket could not be had
        self._recent: defaultdict[int, bytearray] = defaultdict(bytearray)
        # One value, since the thread that stores them changes both at once.
        self._settled: tuple[Sketch | None, Mapping[int, bytearray]] = (stored, {})
        self._count = len(stored or ())

    def __len__(self) -> int:
        return self._count

    @property
    def stored(self) -> int:
        return len(self._settled[0] or ())

    def add(self, pairs: bytes | memoryview) -> None:
        recent = self._recent
        for fingerprint, rest in _PRINT_IN_PAIR.iter_unpack(pairs):
            recent[rest >> 4].extend(fingerprint)
        self._count += len(pairs) // _PRINT_IN_PAIR.size

    def finds(self, token_id: bytes) -> bool:
        """Refuses to say no where it cannot read its disk."""
        number, wanted = token_id[5] << 4 | token_id[6] >> 4, token_id[:PRINT_SIZE]
        stored, leaving = self._settled
        if number in self._recent and _holds(self._recent[number], wanted):
            return True
        if number in leaving and _holds(leaving[number], wanted):
            return True
        try:
            return (
                stored is not None
                and stored.may_hold(number, wanted)
                and _holds(stored.bucket(number), wanted)
            )
        except TvssError as error:
            self.fault = str(error)
            raise Refused(Reason.NOT_ISSUING) from None

    def storing(self) -> Callable[[Callable[[Sequence[bytes | bytearray]], Sketch]], None]:
        """Sets aside all that it holds now. Any thread may then give the result a way to save buckets.

        If that fails, the prints stay in memory. Let one end before you ask for the next.
        """
        stored, unsaved = self._settled
        leaving, self._recent = self._recent, defaultdict(bytearray)
        for number, prints in unsaved.items():
            leaving[number] += prints
        self._settled = (stored, leaving)

        def store(save: Callable[[Sequence[bytes | bytearray]], Sketch]) -> None:
            buckets: list[bytes | bytearray] = [leaving.get(number, b"") for number in range(BUCKETS)]
            if stored:
                buckets = [stored.bucket(number) + prints for number, prints in enumerate(buckets)]
            self._settled = (save(buckets), {})

        return store

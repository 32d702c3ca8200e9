"""A large TBL's fingerprints for the coming windows, on disk.

The stored pairs are up to a day old, and walking a million chains to the present takes the board minutes.
With these an RSU that restarts refuses every revoked token at once, and walks the chains while it serves.
They also spare its memory, which need hold only a sketch of each.
"""

from __future__ import annotations

import os
import weakref
from collections.abc import Sequence
from itertools import accumulate
from struct import Struct
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.revocation.revoked_backends import BACKEND_ID_SIZE
from tvss.revocation.tbl_index import BUCKETS, PRINT_SIZE, Sketch
from tvss.storage import files
from tvss.storage.records import file_header, pack_record, record_head

_KIND = "tbl-index"
_HEAD = Struct(f">I{BACKEND_ID_SIZE}sQ{BUCKETS}I")  # window, signer, sequence number, each bucket's size
_RECORD_AT = len(file_header(_KIND) + pack_record(b""))
_PRINTS_AT = _RECORD_AT + _HEAD.size
_MAX_FILE = 128 << 20


class StoredIndex(NamedTuple):
    """One window's fingerprints of every entry up to a sequence number of one backend's."""

    window: int
    signer: bytes
    sequence: int
    buckets: Sketch


class _Prints:
    """Reads them from a file that stays open, and so outlasts its name."""

    def __init__(self, path: str) -> None:
        self._path = path
        with files.failing_to("read", path):
            self._fd = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._fd)

    def __call__(self, offset: int, size: int) -> bytes:
        with files.failing_to("read", self._path):
            return os.pread(self._fd, size, _PRINTS_AT + offset)


class TblIndexStore:
    """One file for each window. Any that cannot be read is only a loss of time."""

    def __init__(self, state_dir: str) -> None:
        self._folder = os.path.join(state_dir, _KIND)

    def load(self, signer: bytes, sequence: int) -> list[StoredIndex]:
        """Those that fit the stored TBL, which is this signer's and reaches this sequence number."""
        found = filter(None, map(self._read, files.numbered_files(self._folder)))
        own = signer.ljust(BACKEND_ID_SIZE, b"\0")
        return [index for index in found if index.signer == own and index.sequence <= sequence]

    def save(
        self,
        window: int,
        signer: bytes,
        sequence: int,
        first_window: int,
        buckets: Sequence[bytes | bytearray],
    ) -> Sketch:
        pieces = [_HEAD.pack(window, signer, sequence, *map(len, buckets)), *buckets]
        path = files.numbered_path(self._folder, window)
        files.replace_file(path, b"".join([file_header(_KIND), record_head(pieces), *pieces]))
        for other in files.numbered_files(self._folder):
            if not first_window <= other < first_window + 256:
                files.remove_file(files.numbered_path(self._folder, other))
        return Sketch(buckets, _Prints(path))

    def _read(self, window: int) -> StoredIndex | None:
        path = files.numbered_path(self._folder, window)
        try:
            data, prints = files.read_file(path, _MAX_FILE) or b"", _Prints(path)
        except TvssError:
            return None
        start = file_header(_KIND) + record_head([memoryview(data)[_RECORD_AT:]])
        if len(data) < _PRINTS_AT or not data.startswith(start):
            return None
        stored_for, signer, sequence, *sizes = _HEAD.unpack_from(data, _RECORD_AT)
        edges = list(accumulate(sizes, initial=_PRINTS_AT))
        if stored_for != window or edges[-1] != len(data) or any(size % PRINT_SIZE for size in sizes):
            return None
        buckets = [data[start:end] for start, end in zip(edges, edges[1:])]
        return StoredIndex(window, signer, sequence, Sketch(buckets, prints))

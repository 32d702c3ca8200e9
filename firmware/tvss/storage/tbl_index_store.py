"""A large TBL's fingerprints for the coming windows, on disk.

The stored pairs are up to a day old, and walking a million chains to the present takes the board minutes.
With these an RSU that restarts refuses every revoked token at once, and walks the chains while it serves.
"""

from __future__ import annotations

import os
from itertools import accumulate
from struct import Struct
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.revocation.blacklist import BUCKETS
from tvss.revocation.revoked_backends import BACKEND_ID_SIZE
from tvss.storage import files
from tvss.storage.records import file_header, pack_record

_KIND = "tbl-index"
_HEAD = Struct(f">I{BACKEND_ID_SIZE}sQ{BUCKETS}I")  # window, signer, sequence number, each bucket's size
_MAX_FILE = 128 << 20


class StoredIndex(NamedTuple):
    """One window's fingerprints of every entry up to a sequence number of one backend's."""

    window: int
    signer: bytes
    sequence: int
    buckets: list[bytes]


class TblIndexStore:
    """One file for each window. Any that cannot be read is only a loss of time."""

    def __init__(self, state_dir: str) -> None:
        self._folder = os.path.join(state_dir, _KIND)

    def load(self, signer: bytes, sequence: int) -> list[StoredIndex]:
        """Those that fit the stored TBL, which is this signer's and reaches this sequence number."""
        found = filter(None, map(self._read, files.numbered_files(self._folder)))
        own = signer.ljust(BACKEND_ID_SIZE, b"\0")
        return [index for index in found if index.signer == own and index.sequence <= sequence]

    def save(self, index: StoredIndex, first_window: int) -> None:
        head = _HEAD.pack(*index[:-1], *map(len, index.buckets))
        data = file_header(_KIND) + pack_record(b"".join([head, *index.buckets]))
        files.replace_file(files.numbered_path(self._folder, index.window), data)
        for window in files.numbered_files(self._folder):
            if not first_window <= window < first_window + 256:
                files.remove_file(files.numbered_path(self._folder, window))

    def _read(self, window: int) -> StoredIndex | None:
        path, header = files.numbered_path(self._folder, window), file_header(_KIND)
        try:
            data = files.read_file(path, _MAX_FILE) or b""
        except TvssError:
            return None
        record = data[len(header + pack_record(b"")) :]
        if len(record) < _HEAD.size or data != header + pack_record(record):
            return None
        stored_for, signer, sequence, *sizes = _HEAD.unpack_from(record)
        edges = list(accumulate(sizes, initial=_HEAD.size))
        buckets = [record[start:end] for start, end in zip(edges, edges[1:])]
        return StoredIndex(window, signer, sequence, buckets) if stored_for == window else None

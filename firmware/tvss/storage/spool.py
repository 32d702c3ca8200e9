"""Redemptions and reports on their way to the backend.

`append` hands records to the kernel, which is enough to survive a killed process; `sync` puts them on the
disk itself. Each run starts a new segment, so a torn one is never written to again. A segment is deleted
once the backend has all of it. Progress within one is not stored, since a repeated upload changes nothing.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.storage import files
from tvss.storage.records import file_header, pack_record, read_records

SEGMENT_SIZE = 256 << 10
_KIND = "spool"


class Upload(NamedTuple):
    """Records for one upload, and where in their segment they end."""

    records: list[bytes]
    segment: int
    end: int


class Spool:
    """One thread appends, one uploads, and any may sync."""

    def __init__(self, state_dir: str, limit: int) -> None:
        self.folder = os.path.join(state_dir, "spool")
        self._limit = limit
        self._lock = threading.Lock()
        self._syncing = threading.Lock()
        with files.failing_to("read", self.folder):
            self._sizes = {n: os.path.getsize(self._path(n)) for n in files.numbered_files(self.folder)}
        self._bytes = sum(self._sizes.values())
        self._newest = max(self._sizes, default=0)
        self._fd: int | None = None  # of the newest segment, while it is open
        self._unsynced: set[int] = set()
        self._newest_named = self._newest  # the folder is synced as far as this segment
        self._opened_at = 0.0
        self._uploaded = 0  # how far into the oldest segment

    @property
    def waiting_bytes(self) -> int:
        return self._bytes - self._uploaded

    @property
    def has_backlog(self) -> bool:
        """Whether more is waiting than gathers between two uploads."""
        return len(self._sizes) > 1 or self.waiting_bytes > SEGMENT_SIZE // 4

    @property
    def full(self) -> bool:
        return self._bytes >= self._limit

    def append(self, records: Sequence[bytes]) -> None:
        data = b"".join([pack_record(record) for record in records])
        with self._lock:
            try:
                if self._fd is None:
                    self._newest += 1
                    self._fd = files.create_file(self._path(self._newest))
                    data, self._opened_at = file_header(_KIND) + data, time.monotonic()
                files.write_all(self._fd, data)
            except OSError as error:
                if self._newest not in self._sizes:
                    with suppress(OSError):
                        os.unlink(self._path(self._newest))
                self._close()
                raise TvssError(f"cannot write to {self.folder}: {files.explain(error)}") from None
            self._sizes[self._newest] = self._sizes.get(self._newest, 0) + len(data)
            self._bytes += len(data)
            self._unsynced.add(self._newest)
            if self._sizes[self._newest] >= SEGMENT_SIZE:
                self._close()

    def sync(self) -> None:
        """Returns only when all that was appended is on the disk, even if another thread began that."""
        with self._syncing:
            with self._lock:
                segments, self._unsynced = self._unsynced, set()
            newest = max(segments | {self._newest_named})
            try:
                for path in [*map(self._path, segments), *([self.folder] * (newest > self._newest_named))]:
                    with suppress(FileNotFoundError):  # uploaded already
                        files.sync_path(path)
            except OSError as error:
                with self._lock:
                    self._unsynced |= segments
                raise TvssError(f"cannot sync {self.folder}: {files.explain(error)}") from None
            self._newest_named = newest

    def next_upload(self, most: int) -> Upload | None:
        """The oldest records that the backend has not acknowledged. A damaged stretch gives none."""
        with self._lock:
            segment, size = next(iter(self._sizes.items()), (0, 0))
            if not self._sizes or (self._uploaded >= size and self._is_open(segment)):
                return None
        found = list(islice(self._read(segment, size, self._uploaded), most))
        return Upload([record for record, _ in found], segment, found[-1][1] if len(found) == most else size)

    def acknowledge(self, upload: Upload) -> None:
        with self._lock:
            self._uploaded = upload.end
            if upload.end < self._sizes[upload.segment] or self._is_open(upload.segment):
                return
            self._bytes -= self._sizes.pop(upload.segment)
            self._uploaded = 0
        files.remove_file(self._path(upload.segment))

    def close_segment(self, older_than: float = 0.0) -> None:
        """Lets the newest segment go once it is uploaded: redemptions are location data."""
        with self._lock:
            if time.monotonic() - self._opened_at >= older_than:
                self._close()

    def recent(self, segments: int) -> Iterator[bytes]:
        for segment, size in list(self._sizes.items())[-segments:]:
            yield from (record for record, _ in self._read(segment, size, 0))

    def _read(self, segment: int, size: int, offset: int) -> Iterator[tuple[bytes, int]]:
        path = self._path(segment)
        return read_records(path, _KIND, files.read_file(path, size) or b"", offset)

    def _is_open(self, segment: int) -> bool:
        return self._fd is not None and segment == self._newest

    def _close(self) -> None:
        if self._fd is not None:
            with suppress(OSError):
                os.close(self._fd)
            self._fd = None

    def _path(self, segment: int) -> str:
        return files.numbered_path(self.folder, segment)

"""The TBL on disk: pages of deltas, each naming the sequence number that it follows.

Whatever does not join up is dropped and fetched again. Old pages are rolled forward now and then, or a
restart would have to walk every chain from the day that it was revoked.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from struct import Struct

from tvss.errors import TvssError
from tvss.pki import chain
from tvss.pki.tbl import TBL_ENTRY
from tvss.system import files
from tvss.system.records import file_header, pack_record, read_records

PAGE_SIZE = 64 << 10
ROLL_AFTER = 96  # windows; bounds both the catching up at a restart and the wear on the disk

_KIND = "tbl"
_SPAN = Struct(">QQ")  # the sequence number before these entries, and the last among them
_MAX_PAGE = 4 * PAGE_SIZE


class TblStore:
    def __init__(self, state_dir: str) -> None:
        self.folder = os.path.join(state_dir, "tbl")
        self.sequence = 0
        self._lock = threading.Lock()
        self._oldest: dict[int, int] = {}  # by page: the earliest window among its pairs
        self._open_page: int | None = None

    def load(self, take: Callable[[bytes], None]) -> bool:
        """Hands over all the entries. False if some were lost, and must come from the backend again."""
        with self._lock:
            self._oldest, self._open_page, sequence, whole = {}, None, None, True
            for page in files.numbered_files(self.folder):
                for after, through, entries in self._read(page) if whole else ():
                    if sequence not in (None, after):
                        whole = False
                        break
                    sequence = through
                    self._note(page, entries)
                    take(entries)
                if page not in self._oldest:
                    files.remove_file(self._path(page))
                elif not whole:
                    self._rewrite(page, [span for span in self._read(page) if span[1] <= (sequence or 0)])
            self.sequence = sequence or 0
            return whole

    def append(self, through: int, entries: bytes) -> None:
        """Stores all that lies between `sequence` and `through`."""
        with self._lock:
            page, self._open_page = self._open_page, None  # a page whose write fails is never added to
            if page is None:
                page = max([0, *files.numbered_files(self.folder)]) + 1
                self._rewrite(page, [(self.sequence, through, entries)])
                size = len(entries)
            else:
                size = self._extend(page, pack_record(_SPAN.pack(self.sequence, through) + entries))
            self._note(page, entries)
            self.sequence = through
            self._open_page = page if size < PAGE_SIZE else None

    def roll_forward(self, window: int) -> Iterator[None]:
        """Brings old pages up to `window` and drops what has expired. It yields after each vehicle."""
        for page, oldest in list(self._oldest.items()):
            if oldest > window - ROLL_AFTER:
                continue
            with self._lock:
                if page == self._open_page:
                    self._open_page = None
                spans = list(self._read(page))
            kept = []
            for at, last, pair in TBL_ENTRY.iter_unpack(b"".join(entries for _, _, entries in spans)):
                if last >= window:
                    kept.append(
                        TBL_ENTRY.pack(max(at, window), last, chain.advance(pair, max(0, window - at)))
                    )
                    yield
            with self._lock:
                if spans != list(self._read(page)) or not spans:
                    continue
                # Only the first page can go without leaving a gap, and the last holds the sequence number.
                if not kept and page == min(self._oldest) != max(self._oldest):
                    files.remove_file(self._path(page))
                    del self._oldest[page]
                else:
                    if kept or any(entries for _, _, entries in spans):
                        self._rewrite(page, [(spans[0][0], spans[-1][1], b"".join(kept))])
                    self._oldest[page] = window

    def _note(self, page: int, entries: bytes) -> None:
        oldest = min((entry[0] for entry in TBL_ENTRY.iter_unpack(entries)), default=0)
        self._oldest[page] = min(oldest, self._oldest.get(page, oldest))

    def _read(self, page: int) -> Iterator[tuple[int, int, bytes]]:
        path = self._path(page)
        for record, _ in read_records(path, _KIND, files.read_file(path, _MAX_PAGE) or b""):
            if len(record) % TBL_ENTRY.size == _SPAN.size:
                after, through = _SPAN.unpack_from(record)
                yield after, through, record[_SPAN.size :]

    def _rewrite(self, page: int, spans: list[tuple[int, int, bytes]]) -> None:
        records = [pack_record(_SPAN.pack(after, through) + entries) for after, through, entries in spans]
        files.replace_file(self._path(page), file_header(_KIND) + b"".join(records))

    def _extend(self, page: int, record: bytes) -> int:
        try:
            with open(self._path(page), "ab") as file:
                file.write(record)
                file.flush()
                os.fsync(file.fileno())
                return file.tell()
        except OSError as error:
            raise TvssError(f"cannot write {self._path(page)}: {files.explain(error)}") from None

    def _path(self, page: int) -> str:
        return files.numbered_path(self.folder, page)

"""The TBL on disk: pages of deltas, each naming the sequence number that it follows.

They join up from 0, and whatever does not is dropped and fetched again. Old pages are rolled forward now and
then, or a restart would have to walk every chain from the day that it was revoked.

Sequence numbers are one backend's. When another takes over, the pages are set aside and its TBL is fetched
from 0. They stay in force until that is whole.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from struct import Struct
from typing import Any

from tvss.errors import TvssError
from tvss.pki import chain
from tvss.revocation.tbl import TBL_ENTRY
from tvss.storage import files
from tvss.storage.records import file_header, pack_record, read_records
from tvss.wire.cbor import field

PAGE_SIZE = 64 << 10
ROLL_AFTER = 96  # windows; bounds both the catching up at a restart and the wear on the disk

_KIND = "tbl"
_SIGNER = "tbl-signer"
_SET_ASIDE = "tbl-previous"
_SPAN = Struct(">QQ")  # the sequence number before these entries, and the last among them
_MAX_PAGE = 4 * PAGE_SIZE

_Span = tuple[int, int, bytes]


def _pack(spans: list[_Span]) -> bytes:
    records = [pack_record(_SPAN.pack(after, through) + entries) for after, through, entries in spans]
    return file_header(_KIND) + b"".join(records)


def _signer_in(document: dict[str, Any]) -> bytes:
    return field(document, "signer", bytes)


class TblStore:
    """Keeps the entries that an RSU has fetched. Any thread may call it."""

    def __init__(self, state_dir: str, name: str = "tbl") -> None:
        self.folder = os.path.join(state_dir, name)
        self.sequence = 0
        self.signer = b""  # the backend's id; 0.1.0 stored none
        self._state_dir = state_dir
        self._signer_path = os.path.join(state_dir, _SIGNER)
        self._lock = threading.Lock()
        self._oldest: dict[int, int] = {}  # by page: the earliest window among its pairs
        self._open_page: int | None = None

    @property
    def has_previous(self) -> bool:
        """Whether another backend's pages are still in force."""
        return os.path.isdir(self._previous.folder)

    def load(self, take: Callable[[bytes], None]) -> bool:
        """Hands over all the entries. False if some were lost, and must come from the backend again."""
        with suppress(TvssError):  # without it, the TBL is fetched again
            self.signer = files.load_document(self._signer_path, _SIGNER, _signer_in) or b""
        self._previous._load_pages(take)
        return self._load_pages(take)

    def since(self, sequence: int) -> bytes:
        """The entries after that number, and perhaps some before it."""
        found: list[bytes] = []
        with self._lock:
            for page in sorted(self._oldest, reverse=True):
                spans = self._read(page)
                found += [entries for _, through, entries in spans if through > sequence]
                if spans and spans[0][0] <= sequence:
                    break
        return b"".join(found)

    def start_over(self, signer: bytes) -> None:
        """Makes way for another backend's TBL."""
        with self._lock:
            if self.has_previous:  # they are whole, and these are not
                self._remove_pages()
            elif files.numbered_files(self.folder):
                with files.failing_to("move", self.folder):
                    os.rename(self.folder, self._previous.folder)
            self._oldest, self._open_page, self.sequence = {}, None, 0
            files.save_document(self._signer_path, _SIGNER, {"signer": signer})
            self.signer = signer

    def drop_previous(self) -> None:
        folder = self._previous.folder
        with files.failing_to("remove", folder):
            for name in os.listdir(folder):
                os.unlink(os.path.join(folder, name))
            os.rmdir(folder)

    @property
    def _previous(self) -> TblStore:
        return TblStore(self._state_dir, _SET_ASIDE)

    def _remove_pages(self) -> None:
        for page in files.numbered_files(self.folder):
            files.remove_file(self._path(page))

    def _load_pages(self, take: Callable[[bytes], None]) -> bool:
        with self._lock:
            self._oldest, self._open_page, self.sequence, whole = {}, None, 0, True
            pages = files.numbered_files(self.folder)
            for page in pages:
                data = self._bytes_of(page)
                kept = []
                for after, through, entries in self._spans(page, data):
                    if after == self.sequence:
                        kept.append((after, through, entries))
                        self.sequence = through
                        self._note(page, entries)
                        take(entries)
                    elif through > self.sequence:
                        whole = False
                if _pack(kept) != data or not kept:
                    # Damage to an earlier page shows as a gap in the next, if anything was lost.
                    whole = whole and (page != pages[-1] or _pack(self._spans(page, data)) == data)
                    with suppress(TvssError):  # a failing disk is no reason not to start
                        if kept:
                            self._rewrite(page, kept)
                        else:
                            files.remove_file(self._path(page))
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
                record = pack_record(_SPAN.pack(self.sequence, through) + entries)
                size = files.append_to(self._path(page), record, sync=True)
            self._note(page, entries)
            self.sequence = through
            self._open_page = page if size < PAGE_SIZE else None

    def roll_forward(self, window: int) -> Iterator[None]:
        """Brings old pages up to `window` and drops what has expired. It yields after each vehicle."""
        signer = self.signer
        for page, oldest in list(self._oldest.items()):
            if oldest > window - ROLL_AFTER:
                continue
            with self._lock:
                if page == self._open_page:
                    self._open_page = None
                spans = self._read(page)
            if not spans or any(one[1] != following[0] for one, following in zip(spans, spans[1:])):
                continue  # damaged: joining its ends would hide the gap from `load`
            kept = []
            for at, last, pair in TBL_ENTRY.iter_unpack(b"".join(entries for _, _, entries in spans)):
                if last >= window:
                    kept.append(
                        TBL_ENTRY.pack(max(at, window), last, chain.advance(pair, max(0, window - at)))
                    )
                    yield
                    if self.signer != signer:
                        return
            with self._lock:
                if spans != self._read(page) or (not kept and self._fold(page, spans)):
                    continue
                if any(entries for _, _, entries in spans):
                    self._rewrite(page, [(spans[0][0], spans[-1][1], b"".join(kept))])
                self._oldest[page] = window

    def _fold(self, page: int, spans: list[_Span]) -> bool:
        """Removes a page with nothing left in it, once the page before has taken over its numbers."""
        previous = max((other for other in self._oldest if other < page), default=None)
        earlier = [] if previous is None else self._read(previous)
        if previous is None or not earlier or earlier[-1][1] != spans[0][0]:
            return False
        self._rewrite(previous, [*earlier[:-1], (earlier[-1][0], spans[-1][1], earlier[-1][2])])
        del self._oldest[page]
        files.remove_file(self._path(page))
        return True

    def _note(self, page: int, entries: bytes) -> None:
        oldest = min((entry[0] for entry in TBL_ENTRY.iter_unpack(entries)), default=0)
        self._oldest[page] = min(oldest, self._oldest.get(page, oldest))

    def _bytes_of(self, page: int) -> bytes:
        """A page that cannot be read counts as a damaged one."""
        try:
            return files.read_file(self._path(page), _MAX_PAGE) or b""
        except TvssError:
            return b""

    def _spans(self, page: int, data: bytes) -> list[_Span]:
        spans = []
        for record, _ in read_records(self._path(page), _KIND, data):
            if len(record) % TBL_ENTRY.size == _SPAN.size:
                after, through = _SPAN.unpack_from(record)
                spans.append((after, through, record[_SPAN.size :]))
        return spans

    def _read(self, page: int) -> list[_Span]:
        return self._spans(page, self._bytes_of(page))

    def _rewrite(self, page: int, spans: list[_Span]) -> None:
        files.replace_file(self._path(page), _pack(spans))

    def _path(self, page: int) -> str:
        return files.numbered_path(self.folder, page)

"""Keeps the TBL in memory and the one on disk in step with the backend's deltas."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial

from tvss.errors import Reason, Refused
from tvss.host.loop import OnLoop
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.rsu_lists import Lists
from tvss.revocation.tbl import TblDelta
from tvss.storage.tbl_store import TblStore

# A TBL of so many entries, whose pairs are so many windows old, is quicker to fetch than to walk forward.
FAR_BEHIND_ENTRIES, FAR_BEHIND_WINDOWS = 20_000, 16
MAX_UNSAVED = 4 << 20  # bytes of entries held for a disk that is failing


class TblSync:
    """Its sequence number changes on the main loop, together with the TBL in memory."""

    def __init__(self, lists: Lists, store: TblStore, on_loop: OnLoop) -> None:
        self.storing = threading.RLock()  # held while anything moves to the disk
        self.sequence = store.sequence
        self._lists = lists
        self._store = store
        self._on_loop = on_loop
        self._signer = store.signer
        self._unsaved: list[tuple[int, bytes]] = []
        self._unsaved_start = False
        self._could_issue = self._is_far_behind = self._has_started_over = False

    @property
    def is_owed_too_much(self) -> bool:
        return sum(len(entries) for _, entries in self._unsaved) > MAX_UNSAVED

    def ask_after(self, now: float) -> int:
        """The sequence number from which the backend is to go on."""
        self._on_loop(partial(self._note_backlog, now))
        return self.sequence if self._signer and not self._is_far_behind else 0

    def take(self, delta: TblDelta, signer: bytes) -> bool:
        """False if this backend's TBL must first be fetched from its start."""
        if signer != self._signer or self._is_far_behind:
            self._on_loop(partial(self._start_over, signer))
            if delta.after:
                return False
        self._on_loop(partial(self._add, delta))
        return True

    def reload(self, take: Callable[[bytes], None]) -> bool:
        """As `TblStore.load`, with what has yet to reach the disk."""
        with self.storing:
            stored = self._store.sequence
            whole = self._store.load(take) and self._store.sequence == stored
            for _, entries in self._unsaved:
                take(entries)
            if not whole and not self._unsaved_start:
                self.sequence, self._unsaved = self._store.sequence, []
            return whole

    def save(self) -> None:
        with self.storing:
            if self._unsaved_start:
                self._store.start_over(self._signer)
                self._unsaved_start = False
            while self._unsaved:
                self._store.append(*self._unsaved[0])
                del self._unsaved[0]

    def drop_previous(self) -> None:
        """Drops what only the last backend listed. A TBL that can serve does so until this one is indexed."""
        self._store.drop_previous()
        blacklist, window = Blacklist(self._lists.max_look_ahead), self._lists.blacklist.first_window
        self.reload(blacklist.add)
        if window is not None:
            blacklist.move_to(window)
        while blacklist.has_work and self._could_issue:
            blacklist.work()
        self._on_loop(partial(setattr, self._lists, "blacklist", blacklist))

    def _note_backlog(self, now: float) -> None:
        """The backend keeps its pairs near the present. It is tried once, in case it does not."""
        blacklist, self._could_issue = self._lists.blacklist, self._lists.can_issue(now)
        self._is_far_behind = (
            not self._has_started_over
            and blacklist.first_window is not None
            and blacklist.first_window - blacklist.complete_through() > FAR_BEHIND_WINDOWS
            and len(blacklist) >= FAR_BEHIND_ENTRIES
        )

    def _start_over(self, signer: bytes) -> None:
        """Another backend's numbers mean nothing to this one, and may be a thief's."""
        with self.storing:
            self._signer, self.sequence, self._unsaved = signer, 0, []
            self._unsaved_start = self._has_started_over = True

    def _add(self, delta: TblDelta) -> None:
        if delta.after != self.sequence:
            raise Refused(Reason.REQUEST_STALE)
        if delta.entries:
            if self._lists.blacklist.is_full and not self._store.has_previous:
                raise Refused(Reason.TOO_LONG)
            self._lists.blacklist.add(delta.entries)
            self._unsaved.append((delta.through, delta.entries))
        self.sequence = delta.through

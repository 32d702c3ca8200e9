"""An RSU's stored lists: loaded at the start, and kept in step with the clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from tvss.daemon.base import Service
from tvss.errors import Refused, TvssError
from tvss.host.log import Log
from tvss.host.workers import Writer
from tvss.revocation.blacklist import PRINT_SIZE, Blacklist
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.rsu.machine import Rsu
from tvss.storage.rsu_store import RsuStore
from tvss.storage.tbl_index_store import StoredIndex

if TYPE_CHECKING:
    from tvss.backhaul.lists import ListSync

CATCH_UP_BEFORE_SERVING = 2.0  # seconds; after that the RSU beacons, and says whether it can issue yet
LARGE_TBL = 1000  # entries; the board walks fewer through a day of windows in about a second


class StoredLists(Service):
    """Gives the state machine its lists from the disk, and stores what a restart must not forget."""

    def __init__(
        self,
        rsu: Rsu,
        store: RsuStore,
        log: Log,
        on_clock_put_back: Callable[[], None],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._rsu = rsu
        self._store = store
        self._log = log
        self._on_clock_put_back = on_clock_put_back
        self._clock = clock
        self._sync: ListSync | None = None
        self._writer = Writer(log, "TBL index storage")
        self._index_sizes: dict[int, int] = {}  # of the stored indexes, in bytes, by window
        self._indexes_fit: object = None  # the state of the TBL when they were last found up to date
        rsu.lists.synced_at = store.load_synced_at()
        rsu.lists.revoked = store.load_revoked() == rsu.certificate.number
        if self._load_tbl():
            self._load_indexes()
        self._follow_clock(clock(), rsu.options.max_look_ahead)
        self._load_lists()
        self._stored = (rsu.lists.revoked, rsu.lists.notice)

    def follow(self, sync: ListSync) -> None:
        self._sync = sync

    def before_turn(self) -> None:
        now = self._clock()
        if self._rsu.anchor.window(now) != self._rsu.blacklist.first_window:
            self._follow_clock(now)

    def tend(self) -> None:
        lists, now = self._rsu.lists, self._clock()
        is_indexing = lists.blacklist.first_window is not None and not lists.can_issue(now)
        self.ready = not is_indexing
        self._log.problem(
            "TBL", "not issuing until it is indexed, which needs only time" if is_indexing else None
        )
        self._log.attempt("revocation storage", self._save_verdicts)
        if not self._writer.is_busy:
            self._save_an_index()

    def finish(self) -> None:
        self._log.attempt("revocation storage", self._save_verdicts)
        self._writer.join()
        if self._sync:
            self._sync.finish()

    def roll(self) -> Iterator[None]:
        """Brings the stored pairs forward, a vehicle at a time."""
        # By the backend's time as well as ours: what is rolled forward on disk cannot be had back.
        window = self._rsu.anchor.window(min(self._clock(), self._rsu.lists.synced_at)) - 1
        return self._store.tbl.roll_forward(window)

    def keep_rolling(self) -> None:
        def roll_gently() -> None:
            for _ in self.roll():
                time.sleep(0.0005)

        while True:
            time.sleep(self._rsu.anchor.window_seconds)
            self._log.attempt("TBL storage", roll_gently)

    def _load_tbl(self) -> bool:
        """Returns whether it was whole."""
        rsu = self._rsu
        rsu.lists.blacklist = Blacklist(rsu.options.max_look_ahead)
        load = self._sync.reload if self._sync else self._store.tbl.load
        if load(rsu.blacklist.add):
            return True
        self._log.warning(f"{self._store.tbl.folder} is damaged; the rest will come from the backend again")
        rsu.lists.synced_at = 0
        with suppress(TvssError):
            self._store.forget_synced_at()
        return False

    def _load_indexes(self) -> None:
        tbl = self._store.tbl
        if not tbl.has_previous and (stored := self._store.tbl_indexes.load(tbl.signer, tbl.sequence)):
            self._index_sizes = {index.window: sum(map(len, index.buckets)) for index in stored}
            later = tbl.since(min(index.sequence for index in stored))
            self._rsu.blacklist.restore({index.window: index.buckets for index in stored}, later)

    def _save_an_index(self) -> None:
        """Each window's is written once, and again if it has grown so much that a restart would be slow."""
        blacklist, tbl = self._rsu.blacklist, self._store.tbl
        first, state = blacklist.first_window, (blacklist, blacklist.first_window, tbl.signer, tbl.sequence)
        if first is None or state == self._indexes_fit or blacklist.has_work or tbl.has_previous:
            return
        self._index_sizes = {window: size for window, size in self._index_sizes.items() if window >= first}
        for window in range(first, blacklist.complete_through() + 1):
            buckets = blacklist.index_of(window) or []
            size, stored = sum(map(len, buckets)), self._index_sizes.get(window, 0)
            if size - stored >= max(LARGE_TBL * PRINT_SIZE, stored // 8):
                self._index_sizes[window] = size
                index = StoredIndex(window, *state[2:], buckets)
                self._writer.start(partial(self._store.tbl_indexes.save, index, first))
                return
        self._indexes_fit = state

    def _save_verdicts(self) -> None:
        """What the backend has said of this RSU, and the CA of backends."""
        revoked, notice = self._rsu.lists.revoked, self._rsu.lists.notice
        if (revoked, notice) != self._stored:
            self._store.save_revoked(self._rsu.certificate.number if revoked else None)
            if notice:
                self._store.save_notice(notice)
            self._stored = (revoked, notice)

    def _follow_clock(self, now: float, windows_ahead: int = 0) -> None:
        """Brings the TBL to this window before any request is judged, however the clock has jumped."""
        rsu, window = self._rsu, self._rsu.anchor.window(now)
        try:
            rsu.certificate.check_time(rsu.anchor, now)
        except Refused:
            return  # not issuing, and it may be the clock that is wrong
        if (rsu.blacklist.first_window or 0) > window:  # put back, and a chain only goes forward
            self._load_tbl()
            self._on_clock_put_back()
        blacklist, deadline = rsu.blacklist, time.monotonic() + CATCH_UP_BEFORE_SERVING
        blacklist.move_to(window)
        while blacklist.complete_through() < window + windows_ahead and time.monotonic() < deadline:
            blacklist.work()

    def _load_lists(self) -> None:
        rsu = self._rsu
        with suppress(Refused):  # there is none, or it is another CA's
            rsu.lists.take_notice(RevokedBackends.read(self._store.load_notice(), rsu.anchor, None))
        try:
            if lists := self._store.load_lists():
                rsu.lists.install(lists, None)
        except Refused as refusal:
            self._log.warning(f"the stored PCRL is refused ({refusal}); carrying on without it")

"""An RSU's stored lists: loaded at the start, and kept in step with the clock."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from tvss.component import Periodic
from tvss.errors import Refused, TvssError
from tvss.host.log import Log
from tvss.host.workers import Writer
from tvss.revocation.blacklist import PRINT_SIZE, Blacklist
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.revocation.rsu_lists import Lists
from tvss.rsu.standing import Standing
from tvss.storage.rsu_store import RsuStore
from tvss.storage.tbl_index_store import StoredIndex

CATCH_UP_BEFORE_SERVING = 2.0  # seconds; after that the RSU beacons, and says whether it can issue yet
LARGE_TBL = 1000  # entries; the board walks fewer through a day of windows in about a second


class StoredLists(Periodic):
    """Gives the state machine its lists from the disk, and stores what a restart must not forget."""

    def __init__(
        self,
        standing: Standing,
        lists: Lists,
        store: RsuStore,
        log: Log,
        on_clock_put_back: Callable[[], None],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.load_tbl = store.tbl.load  # a backhaul puts one here that adds what it has yet to store
        self._standing = standing
        self._anchor = standing.anchor
        self._lists = lists
        self._store = store
        self._log = log
        self._on_clock_put_back = on_clock_put_back
        self._clock = clock
        self._writer = Writer(log, "TBL index storage")
        self._index_sizes: dict[int, int] = {}  # of the stored indexes, in bytes, by window
        self._indexes_fit: object = None  # the state of the TBL when they were last found up to date
        self._lists.synced_at = store.load_synced_at()
        self._standing.revoked = store.load_revoked() == self._standing.certificate.number
        if self._load_tbl():
            self._load_indexes()
        self._follow_clock(clock(), self._lists.max_look_ahead)
        self._load_lists()
        self._stored = (self._standing.revoked, self._lists.notice)

    def before_turn(self, now: float) -> None:
        if self._anchor.window(now) != self._lists.blacklist.first_window:
            self._follow_clock(now)

    def tend(self) -> None:
        lists, now = self._lists, self._clock()
        is_indexing = lists.blacklist.first_window is not None and not lists.can_issue(now)
        self._log.problem(
            "TBL", "not issuing until it is indexed, which needs only time" if is_indexing else None
        )
        self._log.attempt("revocation storage", self._save_verdicts)
        if not self._writer.is_busy:
            self._save_an_index()

    def finish(self) -> None:
        self._log.attempt("revocation storage", self._save_verdicts)
        self._writer.join()

    def roll(self) -> Iterator[None]:
        """Brings the stored pairs forward, a vehicle at a time."""
        # By the backend's time as well as ours: what is rolled forward on disk cannot be had back.
        window = self._anchor.window(min(self._clock(), self._lists.synced_at)) - 1
        return self._store.tbl.roll_forward(window)

    def keep_rolling(self) -> None:
        def roll_gently() -> None:
            for _ in self.roll():
                time.sleep(0.0005)

        while True:
            time.sleep(self._anchor.window_seconds)
            self._log.attempt("TBL storage", roll_gently)

    def _load_tbl(self) -> bool:
        """Returns whether it was whole."""
        self._lists.blacklist = Blacklist(self._lists.max_look_ahead)
        if self.load_tbl(self._lists.blacklist.add):
            return True
        self._log.warning(f"{self._store.tbl.folder} is damaged; the rest will come from the backend again")
        self._lists.synced_at = 0
        with suppress(TvssError):
            self._store.forget_synced_at()
        return False

    def _load_indexes(self) -> None:
        tbl = self._store.tbl
        if not tbl.has_previous and (stored := self._store.tbl_indexes.load(tbl.signer, tbl.sequence)):
            self._index_sizes = {index.window: sum(map(len, index.buckets)) for index in stored}
            later = tbl.since(min(index.sequence for index in stored))
            self._lists.blacklist.restore({index.window: index.buckets for index in stored}, later)

    def _save_an_index(self) -> None:
        """Each window's is written once, and again if it has grown so much that a restart would be slow."""
        blacklist, tbl = self._lists.blacklist, self._store.tbl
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
        revoked, notice = self._standing.revoked, self._lists.notice
        if (revoked, notice) != self._stored:
            self._store.save_revoked(self._standing.certificate.number if revoked else None)
            if notice:
                self._store.save_notice(notice)
            self._stored = (revoked, notice)

    def _follow_clock(self, now: float, windows_ahead: int = 0) -> None:
        """Brings the TBL to this window before any request is judged, however the clock has jumped."""
        window = self._anchor.window(now)
        try:
            self._standing.certificate.check_time(self._anchor, now)
        except Refused:
            return  # not issuing, and it may be the clock that is wrong
        if (self._lists.blacklist.first_window or 0) > window:  # put back, and a chain only goes forward
            self._load_tbl()
            self._on_clock_put_back()
        blacklist, deadline = self._lists.blacklist, time.monotonic() + CATCH_UP_BEFORE_SERVING
        blacklist.move_to(window)
        while blacklist.complete_through() < window + windows_ahead and time.monotonic() < deadline:
            blacklist.work()

    def _load_lists(self) -> None:
        with suppress(Refused):  # there is none, or it is another CA's
            self._lists.take_notice(RevokedBackends.read(self._store.load_notice(), self._anchor, None))
        try:
            if lists := self._store.load_lists():
                self._lists.install(lists, None)
        except Refused as refusal:
            self._log.warning(f"the stored PCRL is refused ({refusal}); carrying on without it")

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
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.revocation.rsu_lists import Lists
from tvss.rsu.standing import Standing
from tvss.storage.rsu_store import RsuStore

CATCH_UP_BEFORE_SERVING = 2.0  # seconds; after that the RSU beacons, and says whether it can issue yet
BUSY_INTERVAL = 0.1  # seconds between looks for an index to store, while the TBL is being indexed
RETRY_AFTER = 60.0  # seconds, once the disk has refused one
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
        self._told: int | None = None  # for how many windows the log has said that the TBL is indexed
        self._tried_at = 0.0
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
        if is_indexing:
            self._log.problem("TBL", "not issuing until it is indexed, which needs only time")
        else:
            fault = lists.blacklist.fault
            self._log.problem(
                "TBL", fault and f"{fault}, so a few honest tokens are refused; restart to mend it"
            )
        self._tell_progress()
        # An index takes far more memory until it is stored.
        self.interval = BUSY_INTERVAL if lists.blacklist.has_work else Periodic.interval
        self._log.attempt("revocation storage", self._save_verdicts)
        if not self._writer.is_busy and (
            not self._writer.has_failed or abs(now - self._tried_at) > RETRY_AFTER
        ):
            self._tried_at = now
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
        self._lists.blacklist, self._told = Blacklist(self._lists.max_look_ahead), None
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
            later = tbl.since(min(index.sequence for index in stored))
            self._lists.blacklist.restore({index.window: index.buckets for index in stored}, later)

    def _save_an_index(self) -> None:
        """Each window's is written once, and again if it has grown so much that a restart would be slow."""
        blacklist, tbl = self._lists.blacklist, self._store.tbl
        if (first := blacklist.first_window) is None or tbl.has_previous:
            return
        for window in range(first, blacklist.complete_through() + 1):
            index = blacklist.index_of(window)
            if index and len(index) - index.stored >= max(LARGE_TBL, index.stored // 8):
                save = partial(self._store.tbl_indexes.save, window, tbl.signer, tbl.sequence, first)
                self._writer.start(partial(index.storing(), save))
                return

    def _tell_progress(self) -> None:
        """Of the indexing after a start, during which the RSU gives less look-ahead, or none."""
        blacklist = self._lists.blacklist
        done, wanted = blacklist.windows_indexed
        if self._told == wanted or blacklist.first_window is None:
            return
        if self._told is None and (done == wanted or len(blacklist) < LARGE_TBL):
            self._told = wanted
        elif self._told is None or done == wanted or done >= self._told + wanted / 4:
            self._told = done
            self._log.info(
                f"TBL: {len(blacklist):,} revoked vehicles are indexed for {done} of {wanted} windows"
            )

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

"""An RSU's stored lists: loaded at the start, and kept in step with the clock."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from tvss.daemon.base import Service
from tvss.errors import Refused, TvssError
from tvss.host.log import Log
from tvss.pki.pcrl import pcrl_digest
from tvss.rsu.blacklist import Blacklist
from tvss.rsu.machine import Rsu
from tvss.storage.rsu_store import RsuStore

if TYPE_CHECKING:
    from tvss.daemon.list_sync import ListSync

CATCH_UP_BEFORE_SERVING = 2.0  # seconds; a longer TBL is finished while serving, with no look-ahead


class StoredLists(Service):
    """Gives the state machine the TBL and the PCRL from the disk."""

    def __init__(self, rsu: Rsu, store: RsuStore, log: Log, on_clock_put_back: Callable[[], None]) -> None:
        self._rsu = rsu
        self._store = store
        self._log = log
        self._on_clock_put_back = on_clock_put_back
        self._sync: ListSync | None = None
        rsu.lists.synced_at = store.load_synced_at()
        self._load_tbl()
        self._follow_clock(time.time(), fully=True)
        self._pcrl_digest = self._load_pcrl()

    def follow(self, sync: ListSync) -> None:
        self._sync, sync.pcrl_digest = sync, self._pcrl_digest

    def before_turn(self) -> None:
        now = time.time()
        if self._rsu.anchor.window(now) != self._rsu.blacklist.first_window:
            self._follow_clock(now)

    def finish(self) -> None:
        if self._sync:
            self._sync.finish()

    def keep_rolling(self) -> None:
        def roll() -> None:
            # By the backend's time as well as ours: what is rolled forward on disk cannot be had back.
            window = self._rsu.anchor.window(min(time.time(), self._rsu.lists.synced_at)) - 1
            for _ in self._store.tbl.roll_forward(window):
                time.sleep(0.0005)

        while True:
            time.sleep(self._rsu.anchor.window_seconds)
            self._log.attempt("TBL storage", roll)

    def _load_tbl(self) -> None:
        rsu = self._rsu
        rsu.lists.blacklist = Blacklist(rsu.options.max_look_ahead)
        load = self._sync.reload if self._sync else self._store.tbl.load
        if not load(rsu.blacklist.add):
            self._log.info(f"{self._store.tbl.folder} is damaged; the rest will come from the backend again")
            rsu.lists.synced_at = 0
            with suppress(TvssError):
                self._store.forget_synced_at()

    def _follow_clock(self, now: float, fully: bool = False) -> None:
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
        while (blacklist.has_work if fully else blacklist.complete_through() < window) and (
            time.monotonic() < deadline
        ):
            blacklist.work()

    def _load_pcrl(self) -> bytes:
        lists = self._store.load_lists()
        try:
            if lists is not None:
                self._rsu.lists.install(lists, None)
                return pcrl_digest(lists.whole)
        except Refused as refusal:
            self._log.info(f"the stored PCRL is not this CA's ({refusal}); carrying on without it")
        return b""

"""When an OBU writes what. A write that fails is tried again, and holds back no other."""

from __future__ import annotations

import time
from collections.abc import Callable
from math import inf

from tvss.daemon.base import Service
from tvss.errors import TvssError
from tvss.events import Event, IdentityChanged, ListMerged, PseudonymsIssued, ReportsChanged, TokensReceived
from tvss.host.log import Log
from tvss.obu.machine import Obu
from tvss.storage.obu_store import ObuStore

LIST_SAVE_INTERVAL = 30.0  # seconds; a vehicle parked by an RSU may hear a new list every moment
STORE_TIMEOUT = 0.05  # seconds that `tvss tokens` can keep the radio waiting; then the write is put off


class ObuStorage(Service):
    """Fills an OBU from its state folder, and keeps that folder up with the OBU's events."""

    def __init__(self, obu: Obu, state_dir: str, log: Log) -> None:
        self._obu = obu
        self._log = log
        self._store = store = ObuStore(state_dir, obu.wallet, log.warning, STORE_TIMEOUT)
        self._unsaved: dict[str, Callable[[], None]] = {}
        self._unsaved_windows: set[int] = set()
        self._list_saved_at = -inf
        self._news = False
        store.load_tokens()
        store.load_pseudonyms()
        store.load_revocations(obu.verifier.revocations)
        obu.reports.queue = store.load_reports()

    def reload_tokens(self) -> None:
        """Takes up what `tvss tokens` has stored."""
        self._store.load_tokens()
        self._obu.top_up.recount()

    def handle(self, event: Event) -> None:
        store = self._store
        if isinstance(event, PseudonymsIssued):
            self._unsaved["pseudonyms"] = store.save_pseudonyms
        elif isinstance(event, TokensReceived):
            self._unsaved_windows.update(event.windows)
            self._unsaved["tokens"] = self._save_tokens
        elif isinstance(event, IdentityChanged):
            self._unsaved["identity"] = store.save_identity
        elif isinstance(event, ReportsChanged):
            self._unsaved["reports"] = self._save_reports
        elif isinstance(event, ListMerged):
            self._unsaved["list"] = self._save_list
        else:
            return
        self._news = True

    def after_sending(self) -> None:
        """Stores what the turn has changed. A disk that is failing is left for `tend` to try."""
        if self._news and "storage" not in self._log.problems:
            self.save()

    def tend(self) -> None:
        self.save()

    def finish(self) -> None:
        self.save(everything=True)

    def save(self, everything: bool = False) -> None:
        faults, self._news = [], False
        list_is_due = everything or time.monotonic() - self._list_saved_at > LIST_SAVE_INTERVAL
        for name, save in list(self._unsaved.items()):
            if name != "list" or list_is_due:
                try:
                    save()
                    del self._unsaved[name]
                except TvssError as error:
                    faults.append(str(error))
        self._log.problem("storage", faults[0] if faults else None)

    def _save_tokens(self) -> None:
        self._store.save_tokens(self._unsaved_windows)
        self._unsaved_windows.clear()

    def _save_reports(self) -> None:
        self._store.save_reports(self._obu.reports.queue)

    def _save_list(self) -> None:
        self._store.save_revocations(self._obu.verifier.revocations)
        self._list_saved_at = time.monotonic()

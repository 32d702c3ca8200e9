"""When an OBU writes what. A write that fails is tried again, and holds back no other."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf

from tvss.component import Periodic
from tvss.errors import TvssError
from tvss.events import (
    BackendsRevoked,
    Event,
    IdentityChanged,
    PartMerged,
    PseudonymsIssued,
    ReportsChanged,
    RevokedByChanged,
    TokensReceived,
)
from tvss.host.log import Log
from tvss.host.workers import Writer
from tvss.obu.reports import Reports
from tvss.obu.wallet import Wallet
from tvss.revocation.held import Revocations
from tvss.storage import revocation_store
from tvss.storage.obu_store import ObuStore

STORE_TIMEOUT = 0.05  # seconds that `tvss tokens` can keep the radio waiting; then the write is put off


class ObuStorage(Periodic):
    """Fills an OBU from its state folder, and keeps that folder up with the OBU's events."""

    def __init__(self, wallet: Wallet, reports: Reports, state_dir: str, log: Log) -> None:
        self._wallet = wallet
        self._reports = reports
        self._log = log
        self._store = store = ObuStore(state_dir, wallet, log.warning, STORE_TIMEOUT)
        self._unsaved: dict[str, Callable[[], None]] = {}
        self._unsaved_windows: set[int] = set()
        store.load_tokens()
        store.load_pseudonyms()
        store.load_spend_history()
        store.load_revoked_by()
        reports.restore(*store.load_reports())

    def reload_tokens(self) -> None:
        """Takes up what `tvss tokens` has stored."""
        self._store.load_tokens()
        self._store.load_certificate()
        if "revocation" not in self._unsaved:
            self._store.load_revoked_by()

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
        elif isinstance(event, RevokedByChanged):
            self._unsaved["revocation"] = lambda: store.save_revoked_by(self._wallet.revoked_by)
        else:
            return
        if "storage" not in self._log.problems:  # a disk that is failing is tried once a second
            self.due = -inf

    def before_sending(self) -> None:
        """A token that has left must be remembered by the next start, or it could be shown without limit."""
        if self._wallet.spend_history.unsaved:
            with suppress(TvssError):  # a vehicle still needs its PC, and `tend` will name the fault
                self._store.append_spend_history()
            self._unsaved["spend history"] = self._store.save_spend_history

    def finish(self) -> None:
        self.tend()

    def tend(self) -> None:
        self.before_sending()
        faults = []
        # The ratchet first: until it is stored, the old PCs and claims are what tells a start to erase it.
        for name, save in sorted(self._unsaved.items(), key=lambda item: item[0] != "identity"):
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
        reports = self._reports
        self._store.save_reports(reports.queue, (message.raw for message in reports.signed.values()))


SAVE_INTERVAL = 30.0  # seconds; a vehicle parked by an RSU may hear a new list every moment


class StoredRevocations(Periodic):
    """Loads the revocations, and stores each change on a thread, since the next piece is 2 ms away."""

    def __init__(self, revocations: Revocations, state_dir: str, log: Log) -> None:
        self._revocations = revocations
        self._state_dir = state_dir
        self._has_news = False
        self._saved_at = -inf
        self._writer = Writer(log, "list storage")
        revocation_store.load(state_dir, revocations, log.warning)
        self._saved_pcs = revocation_store.pcs_to_store(revocations)

    @property
    def _unsaved(self) -> bool:
        """A list that has expired must go too, since it still tells where the vehicle was."""
        return self._has_news or self._saved_pcs != revocation_store.pcs_to_store(self._revocations)

    def handle(self, event: Event) -> None:
        if isinstance(event, (PartMerged, BackendsRevoked)):
            self._has_news = True

    def tend(self) -> None:
        is_due = self._unsaved and time.monotonic() - self._saved_at > SAVE_INTERVAL
        if (is_due or self._writer.has_failed) and not self._writer.is_busy:
            self._save()

    def finish(self) -> None:
        self._writer.join()
        if self._unsaved or self._writer.has_failed:
            self._save()
            self._writer.join()

    def _save(self) -> None:
        self._has_news, self._saved_at = False, time.monotonic()
        self._saved_pcs = revocation_store.pcs_to_store(self._revocations)
        fields = revocation_store.snapshot(self._revocations)
        self._writer.start(partial(revocation_store.write, self._state_dir, fields))

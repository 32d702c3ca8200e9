"""An OBU's stored revocations. They are written on a thread, since the next piece is 2 ms away."""

from __future__ import annotations

import time
from functools import partial
from math import inf

from tvss.daemon.base import Service
from tvss.daemon.writer import Writer
from tvss.events import BackendsRevoked, Event, PartMerged
from tvss.host.log import Log
from tvss.pki.pcrl import Revocations
from tvss.storage import revocation_store

SAVE_INTERVAL = 30.0  # seconds; a vehicle parked by an RSU may hear a new list every moment


class StoredRevocations(Service):
    """Loads the revocations, and stores them again when they have changed. A failed write is tried again."""

    def __init__(self, revocations: Revocations, state_dir: str, log: Log) -> None:
        self._revocations = revocations
        self._state_dir = state_dir
        self._unsaved = False
        self._saved_at = -inf
        self._writer = Writer(log, "list storage")
        revocation_store.load(state_dir, revocations, log.warning)

    def handle(self, event: Event) -> None:
        if isinstance(event, (PartMerged, BackendsRevoked)):
            self._unsaved = True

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
        self._unsaved, self._saved_at = False, time.monotonic()
        fields = revocation_store.snapshot(self._revocations)
        self._writer.start(partial(revocation_store.write, self._state_dir, fields))

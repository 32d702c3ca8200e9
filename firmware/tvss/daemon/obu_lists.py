"""An OBU's stored revocations. They are written on a thread, since the next piece is 2 ms away."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf

from tvss.daemon.base import Service
from tvss.events import Event
from tvss.host.log import Log
from tvss.obu.download import BackendsRevoked, PartMerged
from tvss.pki.pcrl import Revocations
from tvss.storage import revocation_store

SAVE_INTERVAL = 30.0  # seconds; a vehicle parked by an RSU may hear a new list every moment
SUBJECT = "list storage"


class StoredRevocations(Service):
    """Loads the revocations, and stores them again when they have changed. A failed write is tried again."""

    def __init__(self, revocations: Revocations, state_dir: str, log: Log) -> None:
        self._revocations = revocations
        self._state_dir = state_dir
        self._log = log
        self._unsaved = False
        self._saved_at = -inf
        self._writer: threading.Thread | None = None
        revocation_store.load(state_dir, revocations, log.warning)

    def handle(self, event: Event) -> None:
        if isinstance(event, (PartMerged, BackendsRevoked)):
            self._unsaved = True

    def tend(self) -> None:
        is_due = self._unsaved and time.monotonic() - self._saved_at > SAVE_INTERVAL
        if (is_due or SUBJECT in self._log.problems) and not (self._writer and self._writer.is_alive()):
            self._writer = threading.Thread(target=self._prepare_write(), daemon=True)
            self._writer.start()

    def finish(self) -> None:
        if self._writer:
            self._writer.join()
        if self._unsaved or SUBJECT in self._log.problems:
            self._prepare_write()()

    def _prepare_write(self) -> Callable[[], None]:
        self._unsaved, self._saved_at = False, time.monotonic()
        write = partial(revocation_store.write, self._state_dir, revocation_store.snapshot(self._revocations))
        return partial(self._log.attempt, SUBJECT, write)

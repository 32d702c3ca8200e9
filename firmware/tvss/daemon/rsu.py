"""The RSU as a process. Its one rule: no answer leaves before its redemption is in the spool."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import TYPE_CHECKING, Any

from tvss.config.endpoint import Endpoint
from tvss.config.settings import Settings
from tvss.daemon.base import Daemon
from tvss.daemon.messages import Messages
from tvss.daemon.rsu_lists import StoredLists
from tvss.errors import Reason, Refused, TvssError
from tvss.events import IdentityChanged, Recorded, TokensWanted
from tvss.host.cores import Cores
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.pki.redemption import Redemption
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.storage.identity import RsuIdentity, save_identity
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss.wire.backhaul import REDEMPTION_RECORD

if TYPE_CHECKING:
    from tvss.daemon.backhaul import Backhaul

SYNC_INTERVAL = 1.0  # seconds: the most that a power cut can take from the spool
RECALLED_SEGMENTS = 16
_SWITCH_INTERVAL = 0.0005  # how long another thread's Python can keep the radio waiting

_WHY_SILENT = {
    Reason.CERTIFICATE_TOO_EARLY: "the clock is before the certificate's start: set the time",
    Reason.CERTIFICATE_EXPIRED: "the certificate has expired: check the clock, then the way to the backend",
    Reason.CA_KEY_RETIRED: "the CA key behind the certificate is retired: the backend must renew it",
}


def backend_endpoint(settings: Settings) -> Endpoint | None:
    url, pin = settings.rsu.backend_url, settings.rsu.backend_pin
    names = (f"{settings.path}: 'backend_url'", f"{settings.path}: 'backend_pin'")
    return Endpoint.parse(url, pin, *names) if url else None


class RsuDaemon(Daemon):
    ROLE = "rsu"

    def __init__(self, settings: Settings, interface: str, identity: RsuIdentity) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        own, endpoint, loop, log = settings.rsu, backend_endpoint(settings), Loop(), Log("tvss rsu")
        options = RsuOptions(
            own.beacon_interval / 1000,
            own.max_look_ahead,
            own.list_airtime / 100,
            settings.radio.rate,
            own.stale_after if endpoint else inf,
            settings.main.max_message_age,
        )
        cores = Cores(own.workers or min(2, len(os.sched_getaffinity(0))))
        self._rsu = Rsu(*identity, options, mapper=cores.map)
        self._settings = settings
        self._key = identity.key
        self._store = RsuStore(settings.main.state_dir, log.info)
        self._spool = Spool(settings.main.state_dir, own.spool_limit << 20)
        self._unspooled: list[bytes] = []
        self._identity_unsaved = False
        self._backhaul: Backhaul | None = None
        super().__init__(settings, interface, self._rsu, loop, log, {})

        lists = StoredLists(self._rsu, self._store, log, self._recall_redemptions)
        self.add(lists)
        self.add(Messages(self, self._rsu))
        self._recall_redemptions()
        self._spawn(self._sync_spool)
        self._spawn(lists.keep_rolling)
        if endpoint is not None:
            from tvss.daemon.backhaul import Backhaul  # TLS costs memory that a bench RSU can do without

            self._backhaul = Backhaul(endpoint, self._rsu, self._key, self._spool, self._store, loop, log)
            lists.follow(self._backhaul.lists)
            self._backhaul.start(self._spawn)

    now = staticmethod(time.time)

    def _turn(self) -> None:
        rsu = self._rsu
        frames = rsu.frames_to_send(time.time())
        self._take_events()
        if self._unspooled and rsu.can_record and not self._record():
            return
        self.transmit(frames)

    def _take_events(self) -> None:
        for event in self.take_events():
            if isinstance(event, Recorded):
                self._unspooled.append(event.record)
            elif isinstance(event, TokensWanted) and self._backhaul:
                self._backhaul.relay(event.request)
            elif isinstance(event, IdentityChanged):
                self._identity_unsaved = True

    def _record(self) -> bool:
        """Whether every record so far is safe. Those that are not are kept, and tried again."""
        try:
            if self._unspooled:
                self._spool.append(self._unspooled)
                self._unspooled = []
            if self._settings.rsu.sync_spool:
                self._spool.sync()
        except TvssError as error:
            self.log.problem("spool", f"{error}; not issuing until it can be written")
            self._rsu.can_record = False
            return False
        full = f"{self._spool.folder} is full; not issuing until it is uploaded or spool_limit is raised"
        self.log.problem("spool", full if self._spool.full else None)
        self._rsu.can_record = not self._spool.full
        return True

    def _tend(self) -> None:
        super()._tend()
        rsu, now = self._rsu, time.time()
        self._record()
        self.log.attempt("storage", self._save_identity)
        try:
            rsu.certificate.check_time(rsu.anchor, now)
        except Refused as refusal:
            self.log.problem("certificate", f"not beaconing, since {_WHY_SILENT[refusal.reason]}")
            return
        self.log.problem("certificate", None)

    def _save_identity(self) -> None:
        if self._identity_unsaved:
            identity = RsuIdentity(self._rsu.anchor, self._rsu.certificate, self._key)
            save_identity(self._settings.main.state_dir, identity)
            self._identity_unsaved = False

    def _recall_redemptions(self) -> None:
        for record in self._spool.recent(RECALLED_SEGMENTS):
            if record.startswith(REDEMPTION_RECORD):
                with suppress(Refused):
                    self._rsu.issuer.recall(Redemption.parse(record[1:]))

    def _sync_spool(self) -> None:
        while True:
            time.sleep(SYNC_INTERVAL)
            self.log.attempt("spool sync", self._spool.sync)

    def _spawn(self, job: Callable[[], None]) -> None:
        """A thread that dies takes the daemon with it, to be started again whole."""

        def run() -> None:
            try:
                job()
            except BaseException as error:
                self.loop.post(_raiser(error))

        threading.Thread(target=run, daemon=True).start()

    def _finish(self) -> None:
        self._take_events()
        self._record()
        self.log.attempt("storage", self._save_identity)
        self.log.attempt("spool sync", self._spool.sync)

    def _own_status(self) -> dict[str, Any]:
        rsu, url = self._rsu, self._settings.rsu.backend_url
        latitude, longitude = rsu.certificate.position.degrees
        return {
            "ready": rsu.can_record and "certificate" not in self.log.problems,
            "time": {"source": "system", "now": time.time()},
            "position": {"source": "certificate", "latitude": latitude, "longitude": longitude},
            "spool": {"bytes": self._spool.waiting_bytes, "full": self._spool.full},
            "backend": {"url": url, "online": rsu.online} if url else None,
        }


def _raiser(error: BaseException) -> Callable[[], None]:
    def fail() -> None:
        raise error

    return fail

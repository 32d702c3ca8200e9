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
from tvss.errors import Reason, Refused, TvssError
from tvss.events import IdentityChanged, MessageHeard, Recorded, TokensWanted
from tvss.host.control import Document
from tvss.host.cores import Cores
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.pki.pcrl import pcrl_digest
from tvss.pki.redemption import Redemption
from tvss.rsu.blacklist import Blacklist
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.storage.identity import RsuIdentity, save_identity
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss.wire.backhaul import REDEMPTION_RECORD

if TYPE_CHECKING:
    from tvss.daemon.backhaul import Backhaul

SYNC_INTERVAL = 1.0  # seconds: the most that a power cut can take from the spool
CATCH_UP_BEFORE_SERVING = 2.0  # seconds; a longer TBL is finished while serving, with no look-ahead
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
        super().__init__(settings, interface, self._rsu, loop, log, {"sign": _no_pc, "send": _no_pc})

        self._rsu.synced_at = self._store.load_synced_at()
        self._load_tbl()
        self._follow_clock(time.time(), fully=True)
        listed = self._load_pcrl()
        self._recall_redemptions()
        self._spawn(self._sync_spool)
        self._spawn(self._roll_stored_tbl)
        if endpoint is not None:
            from tvss.daemon.backhaul import Backhaul  # TLS costs memory that a bench RSU can do without

            self._backhaul = Backhaul(endpoint, self._rsu, self._key, self._spool, self._store, loop, log)
            self._backhaul.lists.pcrl_digest = listed
            self._backhaul.start(self._spawn)

    _now = staticmethod(time.time)

    def _turn(self) -> None:
        rsu, now = self._rsu, time.time()
        if rsu.anchor.window(now) != rsu.blacklist.first_window:
            self._follow_clock(now)
        rsu.listening = self._control.has_listeners
        frames = rsu.frames_to_send(now)
        self._take_events()
        if self._unspooled and rsu.can_record and not self._record():
            return
        for wsm in frames:
            self._link.send(wsm)

    def _take_events(self) -> None:
        for event in self._rsu.take_events():
            if isinstance(event, Recorded):
                self._unspooled.append(event.record)
            elif isinstance(event, TokensWanted) and self._backhaul:
                self._backhaul.relay(event.request)
            elif isinstance(event, MessageHeard):
                self._publish(event.message)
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
            self._log.problem("spool", f"{error}; not issuing until it can be written")
            self._rsu.can_record = False
            return False
        full = f"{self._spool.folder} is full; not issuing until it is uploaded or spool_limit is raised"
        self._log.problem("spool", full if self._spool.full else None)
        self._rsu.can_record = not self._spool.full
        return True

    def _tend(self) -> None:
        super()._tend()
        rsu, now = self._rsu, time.time()
        self._record()
        self._log.attempt("storage", self._save_identity)
        try:
            rsu.certificate.check_time(rsu.anchor, now)
        except Refused as refusal:
            self._log.problem("certificate", f"not beaconing, since {_WHY_SILENT[refusal.reason]}")
            return
        self._log.problem("certificate", None)

    def _save_identity(self) -> None:
        if self._identity_unsaved:
            identity = RsuIdentity(self._rsu.anchor, self._rsu.certificate, self._key)
            save_identity(self._settings.main.state_dir, identity)
            self._identity_unsaved = False

    def _load_tbl(self) -> None:
        rsu = self._rsu
        rsu.blacklist = Blacklist(rsu.options.max_look_ahead)
        load = self._backhaul.lists.reload if self._backhaul else self._store.tbl.load
        if not load(rsu.blacklist.add):
            self._log.info(f"{self._store.tbl.folder} is damaged; the rest will come from the backend again")
            rsu.synced_at = 0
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
            self._recall_redemptions()
        blacklist, deadline = rsu.blacklist, time.monotonic() + CATCH_UP_BEFORE_SERVING
        blacklist.move_to(window)
        while (blacklist.has_work if fully else blacklist.complete_through() < window) and (
            time.monotonic() < deadline
        ):
            blacklist.work()

    def _load_pcrl(self) -> bytes:
        raw = self._store.load_pcrl()
        try:
            if raw is not None:
                self._rsu.install_pcrl(raw, None)
                return pcrl_digest(raw)
        except Refused as refusal:
            self._log.info(f"the stored PCRL is not this CA's ({refusal}); carrying on without it")
        return b""

    def _recall_redemptions(self) -> None:
        for record in self._spool.recent(RECALLED_SEGMENTS):
            if record.startswith(REDEMPTION_RECORD):
                with suppress(Refused):
                    self._rsu.issuer.recall(Redemption.parse(record[1:]))

    def _sync_spool(self) -> None:
        while True:
            time.sleep(SYNC_INTERVAL)
            self._log.attempt("spool sync", self._spool.sync)

    def _roll_stored_tbl(self) -> None:
        def roll() -> None:
            # By the backend's time as well as ours: what is rolled forward on disk cannot be had back.
            window = self._rsu.anchor.window(min(time.time(), self._rsu.synced_at)) - 1
            for _ in self._store.tbl.roll_forward(window):
                time.sleep(0.0005)

        while True:
            time.sleep(self._rsu.anchor.window_seconds)
            self._log.attempt("TBL storage", roll)

    def _spawn(self, job: Callable[[], None]) -> None:
        """A thread that dies takes the daemon with it, to be started again whole."""

        def run() -> None:
            try:
                job()
            except BaseException as error:
                self._loop.post(_raiser(error))

        threading.Thread(target=run, daemon=True).start()

    def _finish(self) -> None:
        self._take_events()
        self._record()
        self._log.attempt("storage", self._save_identity)
        self._log.attempt("spool sync", self._spool.sync)
        if self._backhaul:
            self._backhaul.lists.finish()

    def _own_status(self) -> dict[str, Any]:
        rsu, url = self._rsu, self._settings.rsu.backend_url
        latitude, longitude = rsu.certificate.position.degrees
        return {
            "ready": rsu.can_record and not self._link.fault and "certificate" not in self._log.problems,
            "time": {"source": "system", "now": time.time()},
            "position": {"source": "certificate", "latitude": latitude, "longitude": longitude},
            "spool": {"bytes": self._spool.waiting_bytes, "full": self._spool.full},
            "backend": {"url": url, "online": rsu.online} if url else None,
        }


def _no_pc(request: Document) -> dict[str, Any]:
    raise Refused(Reason.NO_PSEUDONYM)


def _raiser(error: BaseException) -> Callable[[], None]:
    def fail() -> None:
        raise error

    return fail

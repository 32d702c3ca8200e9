"""The RSU as a process. Its one rule: no answer leaves before its redemption is in the spool."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, Any

from tvss.config.endpoint import backend_endpoint
from tvss.config.settings import Settings
from tvss.daemon.base import Daemon
from tvss.daemon.helpers import Helpers
from tvss.daemon.recorder import Recorder
from tvss.daemon.rsu_lists import StoredLists
from tvss.daemon.rsu_messages import RsuMessages
from tvss.errors import Reason
from tvss.events import TokensWanted
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.storage.identity import RsuIdentity
from tvss.storage.rsu_store import RsuStore

if TYPE_CHECKING:
    from tvss.backhaul.threads import Backhaul

SYNC_INTERVAL = 1.0  # seconds: the most that a power cut can take from the spool
_SWITCH_INTERVAL = 0.0005  # how long another thread's Python can keep the radio waiting

_WHY_SILENT = {
    Reason.CERTIFICATE_TOO_EARLY: "the clock is before the certificate's start: set the time",
    Reason.CERTIFICATE_EXPIRED: "the certificate has expired: check the clock, then the way to the backend",
    Reason.CA_KEY_RETIRED: "the CA key behind the certificate is retired: the backend must renew it",
    Reason.RSU_REVOKED: "this RSU has been revoked: ask the CA's operator why, then enrol it again",
}


def rsu_options(settings: Settings) -> RsuOptions:
    own = settings.rsu
    return RsuOptions(
        own.beacon_interval / 1000,
        own.max_look_ahead,
        own.list_airtime / 100,
        settings.radio.rate,
        own.stale_after if own.backend_url else inf,
        settings.main.max_message_age,
    )


class RsuDaemon(Daemon):
    """Runs an `Rsu`, with threads for its disk and its backhaul."""

    ROLE = "rsu"

    def __init__(self, settings: Settings, interface: str, identity: RsuIdentity) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        own, endpoint, loop, log = settings.rsu, backend_endpoint(settings), Loop(), Log("tvss rsu")
        self._rsu = Rsu(*identity, rsu_options(settings))
        self._settings = settings
        self._store = RsuStore(settings.main.state_dir, log.info)
        self._recorder = Recorder(self._rsu, settings, log)
        self._backhaul: Backhaul | None = None
        super().__init__(settings, interface, self._rsu, loop, log, {})

        lists = StoredLists(self._rsu, self._store, log, self._recorder.recall)
        self.add(self._recorder)
        self.add(lists)
        self.add(RsuMessages(self, self._rsu))
        cores = own.workers or min(2, len(os.sched_getaffinity(0)))
        self.add(Helpers(self._rsu, cores - 1, loop, log))
        self._recorder.recall()
        self._spawn(self._sync_spool)
        self._spawn(lists.keep_rolling)
        if endpoint is not None:
            from tvss.backhaul.threads import Backhaul  # TLS costs memory that a bench RSU can do without

            self._backhaul = Backhaul(
                endpoint, self._rsu, identity.key, self._recorder.spool, self._store, loop, log
            )
            lists.follow(self._backhaul.lists)
            self._backhaul.start(self._spawn)

    now = staticmethod(time.time)

    def _turn(self) -> None:
        frames = self._rsu.frames_to_send(time.time())
        for event in self.take_events():
            if isinstance(event, TokensWanted) and self._backhaul:
                self._backhaul.relay(event.request)
        if self._recorder.record_turn():
            self.transmit(frames)

    def _tend(self) -> None:
        super()._tend()
        reason = self._rsu.why_silent(time.time())
        self.log.problem("certificate", reason and f"not beaconing, since {_WHY_SILENT[reason]}")

    def _sync_spool(self) -> None:
        while True:
            time.sleep(SYNC_INTERVAL)
            self._recorder.sync()

    def _spawn(self, job: Callable[[], None]) -> None:
        """A thread that dies takes the daemon with it, to be started again whole."""

        def run() -> None:
            try:
                job()
            except BaseException as error:
                self.loop.post(_raiser(error))

        threading.Thread(target=run, daemon=True).start()

    def _finish(self) -> None:
        self.take_events()  # of the frames that came with the signal

    def _own_status(self) -> dict[str, Any]:
        rsu, url = self._rsu, self._settings.rsu.backend_url
        latitude, longitude = rsu.certificate.position.degrees
        return {
            "ready": rsu.can_record and "certificate" not in self.log.problems,
            "time": {"source": "system", "now": time.time()},
            "position": {"source": "certificate", "latitude": latitude, "longitude": longitude},
            "backend": {"url": url, "online": rsu.online} if url else None,
        }


def _raiser(error: BaseException) -> Callable[[], None]:
    def fail() -> None:
        raise error

    return fail

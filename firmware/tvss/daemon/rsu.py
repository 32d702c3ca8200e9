"""The RSU as a process. Its one rule: no answer leaves before its redemption is in the spool."""

from __future__ import annotations

import sys
import time
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

from tvss.component import Moment
from tvss.config.endpoint import Endpoint, backend_endpoint
from tvss.config.settings import Settings
from tvss.daemon.base import Daemon
from tvss.daemon.helpers import Helpers
from tvss.daemon.recorder import Recorder
from tvss.daemon.rsu_lists import StoredLists
from tvss.errors import Reason
from tvss.host.clock import moment, uptime
from tvss.host.control import Document
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.storage.identity import RsuIdentity
from tvss.storage.rsu_store import RsuStore
from tvss.wire.cbor import field

if TYPE_CHECKING:
    from tvss.daemon.serving import Serving

SYNC_INTERVAL = 1.0  # seconds: the most that a power cut can take from the spool
_SWITCH_INTERVAL = 0.0005  # how long another thread's Python can keep the radio waiting

_WHY_SILENT = {
    Reason.CERTIFICATE_TOO_EARLY: "the clock is before the certificate's start: set the time",
    Reason.CERTIFICATE_EXPIRED: "the certificate has expired: check the clock, then the way to the backend",
    Reason.CA_KEY_RETIRED: "the CA key behind the certificate is retired: the backend must renew it",
    Reason.RSU_REVOKED: "this RSU has been revoked or retired: ask the servers' operators why",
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
    _rsu: Rsu

    def __init__(self, settings: Settings, interface: str, identity: RsuIdentity) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL)
        own, endpoint, loop, log = settings.rsu, backend_endpoint(settings), Loop(), Log("tvss rsu")
        self._serving: Serving | None = None
        if own.serve:
            from tvss.daemon.serving import online_rsu

            self._rsu, self._serving = online_rsu(settings, identity, rsu_options(settings), loop, log)
        else:
            self._rsu = Rsu(*identity, rsu_options(settings))
        rsu = self._rsu
        self._backend_url = own.backend_url
        store = RsuStore(settings.main.state_dir, log.info)
        self._recorder = Recorder(rsu.standing, rsu.issuer, settings, log)
        super().__init__(settings, interface, rsu, loop, log)
        self.messages.rsu_number = rsu.certificate.number
        self._lists = StoredLists(rsu.standing, rsu.lists, store, log, self._recorder.recall)
        self.components += [self._recorder, self._lists, Helpers(rsu.issuing, own.workers, loop, log)]
        self.components.append(Helpers(rsu.lists, own.workers, loop, log))
        self.components += [self._serving] if self._serving else []
        self.control.handlers["report"] = self._report
        self._recorder.recall()
        loop.spawn(self._sync_spool)
        loop.spawn(self._lists.keep_rolling)
        if endpoint is not None:
            self._start_backhaul(endpoint, store, own.records)

    now = staticmethod(time.time)

    def tend(self) -> None:
        super().tend()
        reason = self._rsu.standing.why_silent(self.now())
        self.log.problem("certificate", reason and f"not beaconing, since {_WHY_SILENT[reason]}")

    def status(self, now: Moment) -> dict[str, Any]:
        standing, url = self._rsu.standing, self._backend_url
        latitude, longitude = standing.certificate.position.degrees
        return {
            "ready": standing.can_record and not {"certificate", "TBL", "serve"} & set(self.log.problems),
            "time": {"source": "system", "now": now.unix},
            "position": {"source": "certificate", "latitude": latitude, "longitude": longitude},
            "backend": {"url": url, "online": standing.online} if url else None,
        }

    def _turn(self, now: Moment) -> None:
        self._lists.before_turn(now.unix)
        frames = self._rsu.frames_to_send(*now)
        self.take_events()
        if self._recorder.record_turn():
            self.transmit(frames)
        if self._serving:
            self._serving.serve(now)
            self.take_events()
            self._serving.flush(self._recorder.record_turn())

    def _report(self, request: Document) -> Document:
        evidence, note = self.messages.evidence(request), field(request, "note", str)
        self._rsu.report(evidence, note, Moment(self.now(), uptime()))
        self.take_events()
        self._recorder.record()  # stored before the caller is told that it is taken
        return {}

    def _sync_spool(self) -> None:
        while True:
            time.sleep(SYNC_INTERVAL)
            self._recorder.sync()

    def _start_backhaul(self, endpoint: Endpoint, store: RsuStore, records: str) -> None:
        # TLS costs memory that a bench RSU can do without.
        from tvss.backhaul.caller import Caller
        from tvss.backhaul.health import HealthReporter, Readings
        from tvss.backhaul.lists import ListSync
        from tvss.backhaul.records import as_online_rsu, upload
        from tvss.backhaul.tokens import MAX_RELAY_BACKOFF, TokenCarrier

        rsu, loop = self._rsu, self.loop
        caller = Caller(endpoint, rsu.standing, self.log)

        def read(now: Moment) -> Readings:
            load = max(channel.transmitter.load.at(now.up) for channel in self._channels)
            return Readings(rsu.issued, self._recorder.spool.waiting_bytes, load)

        health = HealthReporter(rsu.standing, read, self.log, caller.call, loop.spawn, moment())
        lists = ListSync(rsu.standing, rsu.lists, store, loop.call, self.log, health.call)
        sealer, send = None, as_online_rsu(caller.call) if self._serving else caller.call
        if records != "clear":
            from tvss.backhaul.sealer import Sealer

            sealer = Sealer(rsu.standing, send)
        step = partial(upload, self._recorder.spool, send, sealer)
        tokens = TokenCarrier(caller.post, rsu.deliver_tokens, loop)
        self._lists.load_tbl = lists.tbl.reload
        self.components += [health, lists, tokens]
        loop.spawn(partial(caller.repeat, "backend", lists.keep_up))
        loop.spawn(partial(caller.repeat, "upload", step, wake=lists.back_online))
        loop.spawn(partial(caller.repeat, "token relay", tokens.step, MAX_RELAY_BACKOFF))
        if records == "blanks":
            from tvss.backhaul.stock import MAX_STOCK_BACKOFF, Restock

            restock = Restock(rsu.standing, rsu.issuer.stock, caller.call, loop.call)
            self.components.append(restock)
            loop.spawn(
                partial(caller.repeat, "blanks", restock.keep_up, MAX_STOCK_BACKOFF, lists.back_online)
            )

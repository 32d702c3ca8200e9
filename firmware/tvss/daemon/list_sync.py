"""Keeps an RSU's TBL, PCRL, CA keys and own certificate current, by one long poll after another.

What arrives goes to the state machine first and to the disk second, so a failing disk delays no revocation.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from tvss.errors import Reason, Refused, TvssError
from tvss.host.https import ServerError
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.pcrl import Pcrl, pcrl_digest
from tvss.pki.tbl import TblDelta
from tvss.rsu.machine import Rsu
from tvss.storage.rsu_store import RsuStore
from tvss.wire import backhaul
from tvss.wire.cbor import CborError, field, list_field

POLL_SECONDS = 300
POLL_PAUSE = 0.1  # so that a backend which never holds the call cannot make us spin
RENEWAL_RETRY = 60.0
SYNC_SAVE_INTERVAL = 900.0
MAX_UNSAVED = 4 << 20  # bytes of TBL entries held for a disk that is failing


class ListSync:
    def __init__(
        self, rsu: Rsu, store: RsuStore, loop: Loop, log: Log, call: Callable[..., dict[str, Any]]
    ) -> None:
        self.pcrl_digest = b""
        self._rsu = rsu
        self._store = store
        self._loop = loop
        self._log = log
        self._call = call
        self._anchor = Anchor(rsu.anchor.raw_keys)  # this thread's own
        # These two change on the main loop, in step with the TBL in memory.
        self._sequence = store.tbl.sequence
        self._unsaved: list[tuple[int, bytes]] = []
        self._storing = threading.RLock()  # held while anything moves to the disk
        self._unsaved_pcrl: bytes | None = None
        self._turned_away = False
        self._sync_saved_at = self._renewal_tried_at = -inf

    def reload(self, take: Callable[[bytes], None]) -> bool:
        """As `TblStore.load`, with what has yet to reach the disk. For the main loop."""
        with self._storing:
            stored = self._store.tbl.sequence
            whole = self._store.tbl.load(take) and self._store.tbl.sequence == stored
            for _, entries in self._unsaved:
                take(entries)
            if not whole:
                self._sequence, self._unsaved = self._store.tbl.sequence, []
            return whole

    def finish(self) -> None:
        """Stores what is owed and lets no other write begin, since the process is about to end."""
        self._storing.acquire()
        self._log.attempt("list storage", self._save)

    def step(self, hold: bool) -> None:
        if sum(len(entries) for _, entries in self._unsaved) > MAX_UNSAVED:
            self._save()
        try:
            more = self._fetch(hold)
        finally:  # neither a bad answer nor a lost backend may keep what has come from the disk
            self._log.attempt("list storage", self._save)
        if not more:
            time.sleep(POLL_PAUSE)

    def _fetch(self, hold: bool) -> bool:
        self._renew_if_due()
        held = {"tbl": self._sequence, "pcrl": self.pcrl_digest, "ca_keys": len(self._anchor.keys)}
        certificate = self._rsu.certificate
        timeout = min(
            self._rsu.options.stale_after / 3, (certificate.not_after - certificate.not_before) / 10
        )
        wait = int(min(POLL_SECONDS, timeout)) if hold else 0
        try:
            answer = self._call(backhaul.LISTS, {**held, "wait": wait}, wait)
        except ServerError as error:
            self._turned_away = error.status in (401, 403)
            raise
        self._turned_away = False
        self._learn_keys(answer)
        now = time.time()
        delta = TblDelta.read(field(answer, "tbl", bytes), self._anchor, now)
        self._on_loop(partial(self._take_delta, delta))
        if answer.get("pcrl") is not None:
            self._take_pcrl(field(answer, "pcrl", bytes), now)
        if not delta.more:
            self._rsu.lists.synced_at = min(delta.time, now)  # a time to come would never grow stale
        return delta.more and bool(delta.entries)

    def _take_delta(self, delta: TblDelta) -> None:
        if delta.after != self._sequence:
            raise Refused(Reason.REQUEST_STALE)
        if delta.entries:
            self._rsu.blacklist.add(delta.entries)
            self._unsaved.append((delta.through, delta.entries))
        self._sequence = delta.through

    def _take_pcrl(self, raw: bytes, now: float) -> None:
        if pcrl_digest(raw) != self.pcrl_digest:
            Pcrl.read(raw, self._anchor, now)
            self._on_loop(partial(self._rsu.install_pcrl, raw, None))
            with self._storing:
                self.pcrl_digest, self._unsaved_pcrl = pcrl_digest(raw), raw

    def _learn_keys(self, answer: dict[str, Any]) -> None:
        for raw in list_field(answer, "ca_keys", bytes):
            if self._anchor.learn(raw):
                self._on_loop(partial(self._rsu.learn_ca_key, raw))
                self._renewal_tried_at = -inf

    def _save(self) -> None:
        with self._storing:
            while self._unsaved:
                self._store.tbl.append(*self._unsaved[0])
                del self._unsaved[0]
            if self._unsaved_pcrl is not None:
                self._store.save_pcrl(self._unsaved_pcrl)
                self._unsaved_pcrl = None
            if self._rsu.lists.synced_at and time.monotonic() - self._sync_saved_at > SYNC_SAVE_INTERVAL:
                self._store.save_synced_at(int(self._rsu.lists.synced_at))
                self._sync_saved_at = time.monotonic()

    def _renew_if_due(self) -> None:
        certificate, now = self._rsu.certificate, time.time()
        lifetime = certificate.not_after - certificate.not_before
        due = (
            certificate.not_after - now < lifetime / 3
            or certificate.generation < self._anchor.newest.generation
        )
        # While the backend turns us away, an unknown rollover may be the cause, and only this call is open.
        if not (due or self._turned_away):
            self._log.problem("renewal", None)
            return
        if time.monotonic() - self._renewal_tried_at < min(RENEWAL_RETRY, lifetime / 20):
            return
        self._renewal_tried_at = time.monotonic()
        try:
            answer = self._call(backhaul.RENEW, {})
            self._learn_keys(answer)
            renewed = RsuCertificate(field(answer, "certificate", bytes))
            self._on_loop(partial(self._rsu.renew, renewed, time.time()))
            self._log.problem("renewal", None)
        except (TvssError, Refused, CborError) as error:
            self._log.problem("renewal", f"the certificate could not be renewed: {error}")

    def _on_loop(self, action: Callable[[], object]) -> None:
        """Runs it on the main loop and waits, which also keeps a long first download from piling up there."""
        done, refusals = threading.Event(), []

        def run() -> None:
            try:
                action()
            except Refused as refusal:
                refusals.append(refusal)
            done.set()

        self._loop.post(run)
        done.wait()
        if refusals:
            raise refusals[0]

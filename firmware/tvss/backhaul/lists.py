"""The LISTS call: one long poll after another keeps an RSU's TBL and PCRL current.

What arrives goes to the state machine first and to the disk second, so a failing disk delays no revocation.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

from tvss.backhaul.caller import Call
from tvss.backhaul.renewal import Renewal
from tvss.backhaul.tbl import TblSync
from tvss.component import Component, Moment
from tvss.host.clock import moment
from tvss.host.https import ServerError
from tvss.host.log import Log
from tvss.host.loop import OnLoop
from tvss.pki.revoked_blanks import MAX_NOTICES, notices_digest
from tvss.revocation.broadcast import Edition
from tvss.revocation.pcrl import SignedLists, pcrl_digest
from tvss.revocation.revoked_backends import RevokedBackends, backend_id
from tvss.revocation.rsu_lists import Lists
from tvss.revocation.tbl import TblDelta, signer_of
from tvss.rsu.standing import Standing
from tvss.storage.rsu_store import RsuStore
from tvss.wire import backhaul
from tvss.wire.cbor import field, list_field

POLL_SECONDS = 300
POLL_PAUSE = 0.1  # so that a backend which never holds the call cannot make us spin
SYNC_SAVE_INTERVAL = 900.0


def _lists_in(answer: dict[str, Any], held: SignedLists) -> SignedLists:
    """The answer's list, filled in from the one that is held."""
    whole = held.whole if answer.get("pcrl") is None else field(answer, "pcrl", bytes)
    known = {pcrl_digest(part): part for part in held.parts}
    parts = list_field({"parts": [], **answer}, "parts", bytes)
    return SignedLists(whole, [known.get(part, part) for part in parts])


class ListSync(Component):
    """Makes the call, on a thread of its own, and checks and applies the answers."""

    def __init__(
        self,
        standing: Standing,
        lists: Lists,
        store: RsuStore,
        on_loop: OnLoop,
        log: Log,
        call: Call,
        clock: Callable[[], Moment] = moment,
    ) -> None:
        self.tbl = TblSync(lists, store.tbl, on_loop)
        self.back_online = threading.Event()
        self._renewal = Renewal(standing, call, on_loop, log, clock)
        self._standing = standing
        self._lists = lists
        self._store = store
        self._on_loop = on_loop
        self._log = log
        self._call = call
        self._clock = clock
        self._unsaved: SignedLists | None = None
        self._sync_saved_at = -inf
        self._blanks_digest = b""  # of the backend's last notices of revoked blanks

    def keep_up(self) -> None:
        """One step, whose outcome says whether the RSU is online."""
        was_online = self._standing.online
        try:
            self.step(hold=was_online)
        except BaseException:
            self._standing.online = False
            raise
        self._standing.online = True
        if not was_online:
            self.back_online.set()

    def step(self, hold: bool) -> None:
        if self.tbl.is_owed_too_much:
            self._save()
        before = self.tbl.sequence
        try:
            more = self._fetch(hold)
        finally:  # neither a bad answer nor a lost backend may keep what has come from the disk
            self._log.attempt("list storage", self._save)
        if not more and self._store.tbl.has_previous and "list storage" not in self._log.problems:
            self._log.attempt("list storage", self.tbl.drop_previous)
        if hold and not (more and self.tbl.sequence != before):
            time.sleep(POLL_PAUSE)

    def finish(self) -> None:
        """Stores what is owed, and lets no other write begin."""
        self.tbl.storing.acquire()
        self._log.attempt("list storage", self._save)

    def _fetch(self, hold: bool) -> bool:
        """Returns whether the backend has more."""
        self._renewal.renew_if_due()
        held = self._lists.newest.lists if self._lists.newest else SignedLists(b"")
        answer = self._ask(held, hold)
        self._renewal.learn_keys(answer)
        anchor, now, raw = self._renewal.anchor, self._clock().unix, field(answer, "tbl", bytes)
        if "notice" in answer:
            notice = RevokedBackends.read(field(answer, "notice", bytes), anchor, now)
            self._on_loop(partial(self._lists.take_notice, notice))
        if "revoked_blanks" in answer:
            notices = list_field(answer, "revoked_blanks", bytes)
            for each in notices[:MAX_NOTICES]:
                self._on_loop(partial(self._lists.revocations.blanks.take, each, anchor, now))
            self._blanks_digest = notices_digest(notices)
        delta, signer = TblDelta.read(raw, anchor, now), signer_of(raw)
        self._lists.revocations.check_backend(signer)
        if not self.tbl.take(delta, backend_id(signer.public)):
            return True
        if answer.get("pcrl") is not None or "parts" in answer:
            self._take_lists(_lists_in(answer, held), held, now)
        if not delta.more:
            self._lists.synced_at = min(delta.time, now)  # a time to come would never grow stale
        return delta.more

    def _ask(self, held: SignedLists, hold: bool) -> dict[str, Any]:
        certificate, notice = self._standing.certificate, self._lists.notice
        timeout = min(self._lists.stale_after / 3, (certificate.not_after - certificate.not_before) / 10)
        wait = int(min(POLL_SECONDS, timeout)) if hold else 0
        document = {
            "tbl": self.tbl.ask_after(self._clock().unix),
            "pcrl": held.whole and pcrl_digest(held.whole),
            "parts": [pcrl_digest(part) for part in held.parts],
            "notice": notice and pcrl_digest(notice),
            "blanks": self._blanks_digest,
            "ca_keys": len(self._renewal.anchor.keys),
            "wait": wait,
        }
        try:
            answer = self._call(backhaul.LISTS, document, wait)
        except ServerError as error:
            self._renewal.turned_away = error.status in (401, 403)
            if error.status == 403 and error.refusal is not None:
                self._standing.revoked = True
            raise
        # Only the backend's word counts, either way, so a stolen one cannot silence an RSU for good.
        self._renewal.turned_away = self._standing.revoked = False
        return answer

    def _take_lists(self, lists: SignedLists, held: SignedLists, now: float) -> None:
        if (lists.whole, list(lists.parts)) != (held.whole, list(held.parts)):
            self._on_loop(partial(self._lists.publish, Edition(lists, self._renewal.anchor, now)))
            with self.tbl.storing:
                self._unsaved = lists

    def _save(self) -> None:
        with self.tbl.storing:
            self.tbl.save()
            if self._unsaved is not None:
                self._store.save_lists(self._unsaved)
                self._unsaved = None
            if self._lists.synced_at and self._clock().up - self._sync_saved_at > SYNC_SAVE_INTERVAL:
                self._store.save_synced_at(int(self._lists.synced_at))
                self._sync_saved_at = self._clock().up

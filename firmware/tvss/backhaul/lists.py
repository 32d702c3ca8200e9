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
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.broadcast import Edition
from tvss.revocation.pcrl import SignedLists, pcrl_digest
from tvss.revocation.revoked_backends import RevokedBackends, backend_id
from tvss.revocation.tbl import TblDelta, signer_of
from tvss.rsu.machine import Rsu
from tvss.storage.rsu_store import RsuStore
from tvss.wire import backhaul
from tvss.wire.cbor import CborError, field, list_field

POLL_SECONDS = 300
POLL_PAUSE = 0.1  # so that a backend which never holds the call cannot make us spin
RENEWAL_RETRY = 60.0
SYNC_SAVE_INTERVAL = 900.0
# A TBL of so many entries, whose pairs are so many windows old, is quicker to fetch than to walk forward.
FAR_BEHIND_ENTRIES, FAR_BEHIND_WINDOWS = 20_000, 16
MAX_UNSAVED = 4 << 20  # bytes of TBL entries held for a disk that is failing


def _lists_in(answer: dict[str, Any], held: SignedLists) -> SignedLists:
    """The answer's list, filled in from the one that is held."""
    whole = held.whole if answer.get("pcrl") is None else field(answer, "pcrl", bytes)
    known = {pcrl_digest(part): part for part in held.parts}
    parts = list_field({"parts": [], **answer}, "parts", bytes)
    return SignedLists(whole, [known.get(part, part) for part in parts])


class ListSync:
    """Makes the LISTS call, on a thread of its own, and checks and applies the answers."""

    def __init__(
        self,
        rsu: Rsu,
        store: RsuStore,
        loop: Loop,
        log: Log,
        call: Callable[..., dict[str, Any]],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._rsu = rsu
        self._lists = rsu.lists
        self._store = store
        self._loop = loop
        self._log = log
        self._call = call
        self._clock = clock
        self._anchor = Anchor(rsu.anchor.raw_keys)  # this thread's own
        # These change on the main loop, in step with the TBL in memory.
        self._signer = store.tbl.signer
        self._sequence = store.tbl.sequence
        self._unsaved: list[tuple[int, bytes]] = []
        self._unsaved_start = False
        self._could_issue = self._is_far_behind = self._has_started_over = False
        self._storing = threading.RLock()  # held while anything moves to the disk
        self._unsaved_lists: SignedLists | None = None
        self._turned_away = False
        self._sync_saved_at = self._renewal_tried_at = -inf

    def reload(self, take: Callable[[bytes], None]) -> bool:
        """As `TblStore.load`, with what has yet to reach the disk."""
        with self._storing:
            tbl = self._store.tbl
            stored = tbl.sequence
            whole = tbl.load(take) and tbl.sequence == stored
            for _, entries in self._unsaved:
                take(entries)
            if not whole and not self._unsaved_start:
                self._sequence, self._unsaved = tbl.sequence, []
            return whole

    def finish(self) -> None:
        """Stores what is owed and lets no other write begin, since the process is about to end."""
        self._storing.acquire()
        self._log.attempt("list storage", self._save)

    def step(self, hold: bool) -> None:
        if sum(len(entries) for _, entries in self._unsaved) > MAX_UNSAVED:
            self._save()
        before = self._sequence
        try:
            more = self._fetch(hold)
        finally:  # neither a bad answer nor a lost backend may keep what has come from the disk
            self._log.attempt("list storage", self._save)
        if not more and self._store.tbl.has_previous and "list storage" not in self._log.problems:
            self._log.attempt("list storage", self._replace_tbl)
        if hold and not (more and self._sequence != before):
            time.sleep(POLL_PAUSE)

    def _fetch(self, hold: bool) -> bool:
        """Returns whether the backend has more."""
        self._renew_if_due()
        self._on_loop(self._note_backlog)
        held = self._lists.newest.lists if self._lists.newest else SignedLists(b"")
        answer = self._ask(held, hold)
        self._learn_keys(answer)
        now, raw = self._clock(), field(answer, "tbl", bytes)
        if "notice" in answer:
            notice = RevokedBackends.read(field(answer, "notice", bytes), self._anchor, now)
            self._on_loop(partial(self._lists.take_notice, notice))
        delta, signer = TblDelta.read(raw, self._anchor, now), signer_of(raw)
        self._rsu.revocations.check_backend(signer)
        if backend_id(signer.public) != self._signer or self._is_far_behind:
            self._on_loop(partial(self._start_over, backend_id(signer.public)))
            if delta.after:
                return True
        self._on_loop(partial(self._take_delta, delta))
        if answer.get("pcrl") is not None or "parts" in answer:
            self._take_lists(_lists_in(answer, held), held, now)
        if not delta.more:
            self._lists.synced_at = min(delta.time, now)  # a time to come would never grow stale
        return delta.more

    def _ask(self, held: SignedLists, hold: bool) -> dict[str, Any]:
        certificate, notice = self._rsu.certificate, self._lists.notice
        timeout = min(
            self._rsu.options.stale_after / 3, (certificate.not_after - certificate.not_before) / 10
        )
        wait = int(min(POLL_SECONDS, timeout)) if hold else 0
        document = {
            "tbl": self._sequence if self._signer and not self._is_far_behind else 0,
            "pcrl": held.whole and pcrl_digest(held.whole),
            "parts": [pcrl_digest(part) for part in held.parts],
            "notice": notice and pcrl_digest(notice),
            "ca_keys": len(self._anchor.keys),
            "wait": wait,
        }
        try:
            answer = self._call(backhaul.LISTS, document, wait)
        except ServerError as error:
            self._turned_away = error.status in (401, 403)
            if error.status == 403 and error.refusal is not None:
                self._lists.revoked = True
            raise
        # Only the backend's word counts, either way, so a stolen one cannot silence an RSU for good.
        self._turned_away = self._lists.revoked = False
        return answer

    def _note_backlog(self) -> None:
        """The backend keeps its pairs near the present. It is tried once, in case it does not."""
        blacklist, self._could_issue = self._lists.blacklist, self._lists.can_issue(self._clock())
        self._is_far_behind = (
            not self._has_started_over
            and blacklist.first_window is not None
            and blacklist.first_window - blacklist.complete_through() > FAR_BEHIND_WINDOWS
            and len(blacklist) >= FAR_BEHIND_ENTRIES
        )

    def _start_over(self, signer: bytes) -> None:
        """Another backend's numbers mean nothing to this one, and may be a thief's."""
        with self._storing:
            self._signer, self._sequence, self._unsaved = signer, 0, []
            self._unsaved_start = self._has_started_over = True

    def _take_delta(self, delta: TblDelta) -> None:
        if delta.after != self._sequence:
            raise Refused(Reason.REQUEST_STALE)
        if delta.entries:
            if self._lists.blacklist.is_full and not self._store.tbl.has_previous:
                raise Refused(Reason.TOO_LONG)
            self._lists.blacklist.add(delta.entries)
            self._unsaved.append((delta.through, delta.entries))
        self._sequence = delta.through

    def _replace_tbl(self) -> None:
        """Drops what only the last backend listed. A TBL that can serve does so until this one is indexed."""
        self._store.tbl.drop_previous()
        blacklist, window = Blacklist(self._rsu.options.max_look_ahead), self._lists.blacklist.first_window
        self.reload(blacklist.add)
        if window is not None:
            blacklist.move_to(window)
        while blacklist.has_work and self._could_issue:
            blacklist.work()
        self._on_loop(partial(setattr, self._lists, "blacklist", blacklist))

    def _take_lists(self, lists: SignedLists, held: SignedLists, now: float) -> None:
        if (lists.whole, list(lists.parts)) != (held.whole, list(held.parts)):
            self._on_loop(partial(self._lists.publish, Edition(lists, self._anchor, now)))
            with self._storing:
                self._unsaved_lists = lists

    def _learn_keys(self, answer: dict[str, Any]) -> None:
        for raw in list_field(answer, "ca_keys", bytes):
            if self._anchor.learn(raw):
                self._on_loop(partial(self._rsu.learn_ca_key, raw))
                self._renewal_tried_at = -inf

    def _save(self) -> None:
        with self._storing:
            if self._unsaved_start:
                self._store.tbl.start_over(self._signer)
                self._unsaved_start = False
            while self._unsaved:
                self._store.tbl.append(*self._unsaved[0])
                del self._unsaved[0]
            if self._unsaved_lists is not None:
                self._store.save_lists(self._unsaved_lists)
                self._unsaved_lists = None
            if self._lists.synced_at and abs(self._clock() - self._sync_saved_at) > SYNC_SAVE_INTERVAL:
                self._store.save_synced_at(int(self._lists.synced_at))
                self._sync_saved_at = self._clock()

    def _renew_if_due(self) -> None:
        certificate, now = self._rsu.certificate, self._clock()
        lifetime = certificate.not_after - certificate.not_before
        due = (
            certificate.not_after - now < lifetime / 3
            or certificate.generation < self._anchor.newest.generation
        )
        # While the backend turns us away, an unknown rollover may be the cause, and only this call is open.
        if not (due or self._turned_away):
            self._log.problem("renewal", None)
            return
        if abs(self._clock() - self._renewal_tried_at) < min(RENEWAL_RETRY, lifetime / 20):
            return
        self._renewal_tried_at = self._clock()
        try:
            answer = self._call(backhaul.RENEW, {})
            self._learn_keys(answer)
            renewed = RsuCertificate(field(answer, "certificate", bytes))
            self._on_loop(partial(self._rsu.renew, renewed, self._clock()))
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

"""The revocation lists that an RSU holds: the TBL that it judges by, and the PCRL that it broadcasts."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.helper import Helper, Sharing
from tvss.pki.anchor import Anchor
from tvss.pki.chain import step_all
from tvss.revocation.blacklist import Blacklist, Loan
from tvss.revocation.broadcast import Edition, ListBroadcast
from tvss.revocation.held import OWN_COPY, Revocations
from tvss.revocation.legacy import whole_list_asked_of
from tvss.revocation.pcrl import DIGEST_SIZE, SignedLists
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.wire.frames import Kind, frame
from tvss.wire.list_frames import PartQuery

SLICES_IN_A_TURN = 4  # of the TBL, between requests
SLICES_IN_A_JOB = 8  # for a helper
WORTH_A_HELPER = 1_000_000  # steps of chains, beyond those of one rollover
NOTICE_INTERVAL = 0.4  # seconds; a short pass still hears it


class Lists(Sharing[Loan]):
    """Says what the lists can vouch for, and answers vehicles that ask for the PCRL."""

    deferrable = True

    def __init__(
        self,
        anchor: Anchor,
        revocations: Revocations,
        broadcast: ListBroadcast,
        max_look_ahead: int,
        stale_after: float,
        is_silent: Callable[[], object],
    ) -> None:
        self.blacklist = Blacklist(max_look_ahead)
        self.helpers = []
        self.broadcast = broadcast
        self.revocations = revocations
        self.max_look_ahead = max_look_ahead
        self.stale_after = stale_after
        self.synced_at = 0.0  # when the backend last vouched for the lists
        self.notice = b""  # the CA's, of revoked backends
        self.newest: Edition | None = None
        self._anchor = anchor
        self._is_silent = is_silent
        self._notice_generation = 0
        self._notice_due = inf

    @property
    def due(self) -> float:
        return -inf if self.blacklist.has_work else self._notice_due

    @property
    def wants_help(self) -> bool:
        if not self.blacklist.has_work:
            return False
        done, wanted = self.blacklist.windows_indexed
        return wanted - done > 1 and (wanted - done - 1) * self.blacklist.pairs_held >= WORTH_A_HELPER

    def work(self, job: bytes) -> bytes:
        return step_all(job)

    def lose_helper(self, helper: Helper[Loan]) -> None:
        self.helpers.remove(helper)

    def install(self, lists: SignedLists, now: float | None) -> None:
        """Puts a list from the backend on the air. Give no `now` for our own stored copy."""
        self.publish(Edition(lists, self._anchor, now))

    def publish(self, edition: Edition) -> None:
        for stream in edition.streams:
            self.revocations.check_backend(stream.signed.signer)
        self.revocations.clear_lists()
        self.revocations.add(edition.whole.signed, OWN_COPY)
        self.newest = edition
        self.broadcast.offer(edition)

    def take_notice(self, notice: RevokedBackends) -> None:
        """Drops a revoked backend's list, and passes the notice on from now on."""
        self.revocations.revoke_backends(notice)
        self.notice, self._notice_generation, self._notice_due = notice.raw, notice.generation, -inf
        try:
            if self.newest:
                self.revocations.check_backend(self.newest.whole.signed.signer)
        except Refused:
            self.newest = None
            self.broadcast.withdraw()

    def poll(self, now: Moment) -> list[bytes]:
        self._index()
        if now.up < self._notice_due:
            return []
        # It goes unasked, since a vehicle that a stolen backend has set against this RSU would not ask it.
        self._notice_due = now.up + NOTICE_INTERVAL
        if self._is_silent() or self._anchor.is_retired(self._notice_generation, now.unix):
            return []
        return [frame(Kind.REVOKED_BACKENDS, self.notice)]

    def _index(self) -> None:
        for helper in self.helpers:
            for loan, stepped in helper.take():
                self.blacklist.take_back(loan, stepped)
            while helper.has_room:
                lent = [loan for each in self.helpers for loan in each.out]
                if (another := self.blacklist.lend(SLICES_IN_A_JOB, lent)) is None:
                    break
                helper.give(another, another.pairs)
        for _ in range(SLICES_IN_A_TURN):
            self.blacklist.work()

    def can_issue(self, now: float) -> bool:
        """Whether every revoked token of this window would be refused."""
        blacklist = self.blacklist
        started = blacklist.first_window is not None
        return started and blacklist.complete_through() >= self._anchor.window(now)

    def is_stale(self, now: float) -> bool:
        return now - self.synced_at > self.stale_after

    def windows_ahead(self, now: float) -> int:
        """How many windows after this one the TBL can vouch for."""
        if self.is_stale(now) or self.blacklist.first_window is None:
            return 0
        return max(0, self.blacklist.complete_through() - self._anchor.window(now))

    def announcement(self, window: int) -> tuple[bytes, int, bool]:
        """The beacon's list digest and list size, and whether the list is also in parts."""
        current = self.broadcast.on_air(window)
        if current is None:
            return bytes(DIGEST_SIZE), 0, False
        return current.whole.coded.digest, current.whole.coded.size, bool(current.parts)

    def tbl_status(self, now: float) -> dict[str, Any]:
        done, wanted = self.blacklist.windows_indexed
        return {
            "indexing": {"done": done, "wanted": wanted} if self.blacklist.has_work else None,
            "entries": len(self.blacklist),
            "complete": self.can_issue(now),
            "age": max(0.0, now - self.synced_at) if self.synced_at else None,
            "stale": self.is_stale(now),
        }

    def on_part_query(self, body: bytes, now: Moment) -> None:
        query, broadcast = PartQuery.parse(body), self.broadcast
        if self._is_silent() or query.rsu != broadcast.rsu or not broadcast.on_part_query(query, now.up):
            raise Refused(Reason.OVERHEARD)

    def on_whole_query(self, body: bytes, now: Moment) -> None:
        digest = whole_list_asked_of(self.broadcast.rsu, body)
        if self._is_silent() or not self.broadcast.on_query(digest, now.up):
            raise Refused(Reason.OVERHEARD)

    def on_notice(self, body: bytes, now: Moment) -> None:
        """From a neighbour. It reaches an RSU that still calls the stolen backend."""
        if body == self.notice:
            raise Refused(Reason.REPEAT)
        notice = RevokedBackends.read(body, self._anchor, now.unix)
        if all(id in self.revocations.revoked_backends for id in notice.ids):
            raise Refused(Reason.REPEAT)
        self.take_notice(notice)

"""The secrets behind revoked RSUs' blanks, as a box holds them and an RSU broadcasts them."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.component import Component, Moment
from tvss.limits import BoundedTable
from tvss.pki.anchor import Anchor
from tvss.pki.blank import blank_number
from tvss.pki.certificates import RsuCertificate
from tvss.pki.revoked_blanks import MAX_NOTICES, Secret, read_notice, secrets_in
from tvss.wire.frames import Kind, frame

HELD_NOTICES = 4 * MAX_NOTICES  # since they come from several RSUs, and each revocation changes them all
KNOWN_BLANKS = 2048
NOTICE_INTERVAL = 0.4  # seconds; a short pass still hears one


class VoidBlanks:
    """The CA's notices that still say something. A secret stays until its epoch ends."""

    def __init__(self) -> None:
        self.notices: list[bytes] = []  # oldest first. The list is replaced, and never changed
        self._generations: dict[Secret, int] = {}  # of the newest CA key that has signed each
        self._by_start: dict[int, list[bytes]] = {}  # by when their epoch starts
        self._verdicts: BoundedTable[bytes, bool] = BoundedTable(KNOWN_BLANKS)
        self._expired_at = 0.0

    def take(self, notice: bytes, anchor: Anchor, now: float | None) -> bool:
        """False if it holds no news. Give no `now` for our own stored copy."""
        if all(self._generations.get(secret, -1) >= notice[1] for secret in self._live(notice, anchor)):
            return False
        read_notice(notice, anchor, now)
        self._hold([*self.notices, notice], anchor)
        return True

    def voids(self, blank: RsuCertificate) -> bool:
        secrets = self._by_start.get(blank.not_before)
        if not secrets:
            return False
        verdict = self._verdicts.get(blank.digest)
        if verdict is None:
            verdict = any(blank_number(secret, blank.public) == blank.number for secret in secrets)
            self._verdicts.put(blank.digest, verdict)
        return verdict

    def expire(self, anchor: Anchor, time: float) -> None:
        """What rests on a retired CA key goes too, since that key may have been stolen."""
        self._expired_at = time - anchor.edge_skew
        self._hold([notice for notice in self.notices if not anchor.is_retired(notice[1], time)], anchor)

    def _live(self, notice: bytes, anchor: Anchor) -> list[Secret]:
        return [secret for secret in secrets_in(notice) if anchor.span_of(secret[0])[1] > self._expired_at]

    def _hold(self, notices: list[bytes], anchor: Anchor) -> None:
        """Keeps those that say something which no later one does."""
        kept: list[bytes] = []
        self._generations, self._by_start = {}, {}
        for notice in reversed(notices):
            news = [
                each for each in self._live(notice, anchor) if self._generations.get(each, -1) < notice[1]
            ]
            if news and len(kept) < HELD_NOTICES:
                kept.append(notice)
                self._generations.update(dict.fromkeys(news, notice[1]))
        for epoch, secret in self._generations:
            self._by_start.setdefault(anchor.span_of(epoch)[0], []).append(secret)
        self.notices = kept[::-1]
        self._verdicts.clear()  # they are out of date, and tell which vehicles were met


class NoticeBroadcast(Component):
    """Sends the notices that an RSU holds, each in turn and unasked."""

    def __init__(self, held: VoidBlanks, anchor: Anchor, is_silent: Callable[[], object]) -> None:
        self._held = held
        self._anchor = anchor
        self._is_silent = is_silent
        self._sent = 0
        self._next_at = -inf
        self._expired_in: int | None = None

    @property
    def due(self) -> float:
        return self._next_at if self._held.notices else inf

    def poll(self, now: Moment) -> list[bytes]:
        if now.up < self.due:
            return []
        self._next_at, self._sent = now.up + NOTICE_INTERVAL, self._sent + 1
        if self._is_silent():  # its clock may be wrong
            return []
        if self._expired_in != (window := self._anchor.window(now.unix - self._anchor.edge_skew)):
            self._expired_in = window
            self._held.expire(self._anchor, now.unix)
        notices = self._held.notices
        return [frame(Kind.REVOKED_BLANKS, notices[self._sent % len(notices)])] if notices else []

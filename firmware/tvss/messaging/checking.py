"""Verifying the messages that wait, on this core and on helpers', and delivering them in the order taken.

A turn verifies for a few milliseconds, and just one message while the vehicle has no PC, so a beacon or an
answer never waits behind more, however many neighbours are sending. A helper checks signatures alone. Every
other check is made here first, so a helper needs no list, and can let nothing through that a list bars.
"""

from __future__ import annotations

import marshal
from collections import deque
from collections.abc import Callable
from math import inf

from tvss.component import Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import MessageHeard
from tvss.helper import Helper, Sharing
from tvss.limits import BoundedTable
from tvss.messaging.backlog import Backlog, Sender, Waiting
from tvss.pki.crypto import RandomBytes, SignatureCheck, pass_checks
from tvss.pki.message import Message, RsuMessage, Verifier
from tvss.pki.region import Position

HEARD_MESSAGES = 16_384  # more than the channel carries in the default message lifetime
TURN_SECONDS = 0.003
MOST_PER_TURN = 32
MOST_PER_JOB = 8
# Seconds. A box that has had no pause for so long needs help; a helper that takes so long is not waited for.
PATIENCE = 0.05


class Lot:
    """Messages that have passed every check but their signatures'."""

    __slots__ = ("checks", "messages", "overdue_at", "verdicts")

    def __init__(self, overdue_at: float) -> None:
        self.messages: list[tuple[Waiting, Message | RsuMessage]] = []
        self.checks: list[SignatureCheck] = []
        self.verdicts: bytes | None = None
        self.overdue_at = overdue_at


class Checking(Sharing[Lot]):
    """Takes from the backlog, and gives each message that is sound as an event, once."""

    wants_help = False

    def __init__(
        self,
        verifier: Verifier,
        whereabouts: Callable[[], Position | None],
        on_proven: Callable[[Sender], None],
        outlet: Outlet,
        random_bytes: RandomBytes,
    ) -> None:
        self.backlog = Backlog(outlet.drops, random_bytes)
        self.heard: BoundedTable[bytes, None] = BoundedTable(HEARD_MESSAGES)  # by `Waiting.mark`
        self.lacks_pc: Callable[[float], bool] = lambda now: False
        self.helpers = []
        self._verifier = verifier
        self._whereabouts = whereabouts
        self._on_proven = on_proven
        self._outlet = outlet
        self._lots: deque[Lot] = deque()
        self._per_turn = 1
        self._unfinished: tuple[float, int] | None = None  # when the last turn began, and what it verified
        self._busy_since = inf

    @property
    def due(self) -> float:
        if self.backlog:
            return -inf
        for helper in self.helpers:
            if helper.results:
                return -inf
        return self._lots[0].overdue_at if self._lots else inf

    def work(self, job: bytes) -> bytes:
        return pass_checks(marshal.loads(job))

    def lose_helper(self, helper: Helper[Lot]) -> None:
        self.helpers.remove(helper)
        for lot in helper.out:
            lot.overdue_at = -inf

    def poll(self, now: Moment) -> list[bytes]:
        for helper in self.helpers:
            for lot, verdicts in helper.take():
                lot.verdicts = verdicts
        self._deliver(now.up)
        if self.backlog and self._share_out(now):
            self._verify_some(now)
        else:
            self._unfinished = None
        self._busy_since = min(self._busy_since, now.up) if self.backlog or self._lots else inf
        self.wants_help = now.up - self._busy_since > PATIENCE
        return []

    def _share_out(self, now: Moment) -> bool:
        """Returns whether this turn has both work and time left."""
        for helper in self.helpers:
            while helper.has_room:
                lot, was_quick = self._screen(MOST_PER_JOB, now)
                helper.give(lot, marshal.dumps(lot.checks))
                if not (was_quick and self.backlog):
                    return False
        return True

    def _verify_some(self, now: Moment) -> None:
        """A turn that left work is followed at once by the next, so the gap shows how fast this box is."""
        if self._unfinished:
            began, count = self._unfinished
            seconds_each = max((now.up - began) / count, TURN_SECONDS / MOST_PER_TURN)
            self._per_turn = max(1, int(TURN_SECONDS / seconds_each))
        lot, _ = self._screen(1 if self.lacks_pc(now.unix) else self._per_turn, now)
        lot.verdicts = pass_checks(lot.checks)
        self._deliver(now.up)
        self._unfinished = (now.up, max(1, len(lot.checks))) if self.backlog else None

    def _screen(self, most: int, now: Moment) -> tuple[Lot, bool]:
        """A chain that is new or forgotten costs more than a message, so its lot ends there, and was slow."""
        backlog, verifier, here = self.backlog, self._verifier, self._whereabouts()
        self._lots.append(lot := Lot(now.up + PATIENCE))
        chains_checked = verifier.chains_checked
        while most and (waiting := backlog.take()):
            most -= 1
            if waiting.mark in self.heard:
                self._outlet.drops[Reason.REPEAT] += 1
                continue
            try:
                screen = verifier.screen_rsu if waiting.claims.by_rsu else verifier.screen
                message, check = screen(waiting.claims, waiting.signed, now.unix, here)
                lot.messages.append((waiting, message))
                lot.checks.append(check)
            except Refused as refusal:
                self._outlet.drops[refusal.reason] += 1
                backlog.failed(waiting, now.up)
                return lot, False
            if not waiting.sender.proven or verifier.chains_checked != chains_checked:
                return lot, False
        return lot, True

    def _deliver(self, up: float) -> None:
        lots, heard, drops = self._lots, self.heard, self._outlet.drops
        if lots and lots[0].verdicts is None and up >= lots[0].overdue_at:
            lots[0].verdicts = pass_checks(lots[0].checks)
        while lots and (verdicts := lots[0].verdicts) is not None:
            for (waiting, message), is_sound in zip(lots.popleft().messages, verdicts):
                if not is_sound:
                    drops[Reason.MESSAGE_FORGED] += 1
                    self.backlog.failed(waiting, up)
                elif waiting.mark in heard:
                    drops[Reason.REPEAT] += 1
                else:
                    heard.put(waiting.mark, None)
                    if not waiting.sender.proven:
                        self._on_proven(waiting.sender)
                    if self.backlog.passed(waiting):
                        self._outlet.events.append(MessageHeard(message))

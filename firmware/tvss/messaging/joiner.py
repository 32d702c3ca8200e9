"""Joins the two frames of a large message, and hands the whole to whatever takes that kind of frame.

Nothing here is trusted. A tail that a stranger made for an honest head is one more forgery for the inbox to
refuse, and the head stays for its own tail.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.component import Component, Moment
from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.messaging.inbox import Inbox
from tvss.wire.frames import Kind
from tvss.wire.large_frames import head_id, parse_tail

HELD_HEADS = 512  # a second of the whole channel at 6 Mbit/s, and 0.7 MB
HOLD = 2.0  # seconds; under the EU's limits a tail can wait one to be sent


class Joiner(Component):
    """Holds each head for a short while."""

    due = inf

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._heads: BoundedTable[bytes, tuple[bytes, float]] = BoundedTable(HELD_HEADS)  # with its end
        self._takers: dict[int, Callable[[bytes, Moment], None]] = {
            Kind.MESSAGE: inbox.on_full,
            Kind.CHAINED_MESSAGE: inbox.on_chained,
            Kind.RSU_MESSAGE: inbox.on_rsu,
        }

    def on_head(self, body: bytes, now: Moment) -> None:
        if not self._inbox.listening:
            raise Refused(Reason.OVERHEARD)
        self._heads.put(id := head_id(body), (body, now.up + HOLD))
        self._heads.move_to_end(id)
        self.due = min(self.due, now.up + HOLD)

    def on_tail(self, body: bytes, now: Moment) -> None:
        if not self._inbox.listening:
            raise Refused(Reason.OVERHEARD)
        id, end = parse_tail(body)
        if id not in self._heads:
            raise Refused(Reason.HEAD_MISSING)
        head, _ = self._heads[id]
        self._takers[head[0]](head[1:] + end, now)

    def poll(self, now: Moment) -> list[bytes]:
        self.due = inf
        while self._heads:
            id, (_, ends) = next(iter(self._heads.items()))
            if ends > now.up:
                self.due = ends
                break
            del self._heads[id]
        return []

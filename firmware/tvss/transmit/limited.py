"""Congestion control: choosing what to send when a station gets at most 40 frames a second.

Frames wait in lanes. Each chance to send goes to the first lane that has a frame, and whose reserve the
budget still covers, so the less pressing lanes can never spend what an answer will need. So that this order
starves neither, messages and a vehicle's requests go first once they have been passed over a few times. While
frames wait, a newer beacon or question replaces the last, answers are packed, and what is stale is dropped.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container
from math import inf
from typing import NamedTuple

from tvss.errors import Reason
from tvss.transmit.channel_load import INTERVAL
from tvss.transmit.duty_cycle import MAX_ON_TIME, MIN_OFF_TIME, DutyCycle
from tvss.transmit.priority import BULK, ERRANDS, MESSAGES, kind_of, manner_of
from tvss.transmit.transmitter import KERNEL_POLL, Transmitter
from tvss.wire.airtime import airtime, on_time
from tvss.wire.frames import HINT_SIZE, Kind, encode_answers, open_frame, parse_answers

WAITING_FRAMES = 64
WAITING_MESSAGES = 48  # of those frames, so that a message that was accepted is never pushed out
PASSED_OVER = 3  # chances in a row, after which a lane with a share has the next
# An RSU beacons this often whatever else it has to send, and more often with what is left.
BEACON_FLOOR = 0.1
SPARE_BEACON_GAP = 0.033  # spreads the spare beacons over the second, where a budget alone would bunch them
# A crowd's answers must not silence the beacon that keeps it in contact.
BEACON_OVERDUE = 0.4


class Lane(NamedTuple):
    """How one sort of frame waits. Times are in seconds."""

    rank: int  # the lowest goes first
    reserve: float  # of the budget, which it must leave for the lanes before it
    lifetime: float
    has_share: bool = False


_OVERDUE_BEACON = Lane(0, 0.0, 0.5)
_ANSWERS = Lane(1, 0.0005, 1.0)
_URGENT_MESSAGE = Lane(2, 0.0005, 2.0)
_NEEDED_BEACON = Lane(3, 0.001, 0.5)
_PERIODIC_MESSAGE = Lane(4, 0.003, 0.1, has_share=True)
_ONE_OFF_MESSAGE = Lane(5, 0.003, 2.0, has_share=True)
# A vehicle that has messages to send has its PC for now, so its request is for later ones.
_REQUEST = Lane(6, 0.004, 1.0, has_share=True)
_QUERY = Lane(7, 0.004, 0.5)
_BULK = Lane(8, 0.004, 1.0)
_SPARE_BEACON = Lane(9, 0.015, 0.5)

# Of these only the newest matters, for each RSU. The body's first bytes say which RSU.
_SUPERSEDED = frozenset({Kind.BEACON, Kind.REQUEST, Kind.LIST_QUERY, Kind.PART_QUERY, Kind.TOKEN_REQUEST})


class _Waiting(NamedTuple):
    wsm: bytes
    kind: int
    since: float


class LimitedTransmitter(Transmitter):
    """Sends one frame at a time, within ETSI's limits."""

    limited = True
    bulk_poll = MIN_OFF_TIME

    def __init__(self, drops: Counter[Reason], mbit_per_second: float = 6.0) -> None:
        super().__init__(mbit_per_second)
        self._drops = drops
        self._duty = DutyCycle()
        self._waiting: dict[bytes, _Waiting] = {}
        self._passed_over: Counter[Lane] = Counter()
        self._in_kernel = 0.0  # the on time of a frame that is not yet known to have left
        self._left_by = self._beaconed_at = -inf

    def begin_turn(self, now: float) -> None:
        # The card waits for an idle channel, so the off time runs from when it is seen to have finished.
        if self._in_kernel and now >= self._left_by:
            if self.backlog():
                self._left_by = now + KERNEL_POLL
            else:
                self._duty.note(now, self._in_kernel)
                self._in_kernel = 0.0

    def schedule(self, frames: list[bytes], now: float) -> list[bytes]:
        for wsm in frames:
            self._add(wsm, now)
        if not self._waiting and not self._in_kernel:
            self.due = inf
            return []
        for key, waiting in list(self._waiting.items()):
            manner = manner_of(waiting.wsm)
            if now - waiting.since > (manner.lifetime or self._lane(waiting, now).lifetime):
                del self._waiting[key]
                is_one_off = waiting.kind in MESSAGES and not manner.periodic
                self._drops[Reason.MESSAGE_EXPIRED if is_one_off else Reason.CONGESTION] += 1
        chosen = None if self._in_kernel else self._choose(now)
        if chosen is not None:
            self._in_kernel = on_time(len(chosen), self.mbit_per_second)
            self._left_by = now + airtime(len(chosen), self.mbit_per_second)
        if self._in_kernel:
            self.due = self._left_by
        return [chosen] if chosen else []

    def room_for_bulk(self) -> int:
        return int(not any(waiting.kind in BULK for waiting in self._waiting.values()))

    def room_for_messages(self) -> float:
        return WAITING_MESSAGES - sum(waiting.kind in MESSAGES for waiting in self._waiting.values())

    def discard(self, kinds: Container[int]) -> int:
        held = len(self._waiting)
        self._waiting = {key: waiting for key, waiting in self._waiting.items() if waiting.kind not in kinds}
        return held - len(self._waiting)

    def _add(self, wsm: bytes, now: float) -> None:
        kind, body = open_frame(wsm)
        key = bytes([kind]) + body[:HINT_SIZE] if kind in _SUPERSEDED else wsm
        if on_time(len(wsm), self.mbit_per_second) > MAX_ON_TIME:
            self._drops[Reason.TOO_LONG] += 1
        elif (
            len(self._waiting) >= WAITING_FRAMES
            and key not in self._waiting
            and not self._make_room(wsm, now)
        ):
            self._drops[Reason.CONGESTION] += 1
        else:
            self._waiting[key] = _Waiting(wsm, kind, now)

    def _make_room(self, wsm: bytes, now: float) -> bool:
        """Drops the least pressing frame, unless that would be this one."""
        key, worst = max(self._waiting.items(), key=lambda item: self._lane(item[1], now).rank)
        kind = kind_of(wsm)
        if (
            kind != Kind.BEACON
            and self._lane(worst, now).rank <= self._lane(_Waiting(wsm, kind, now), now).rank
        ):
            return False
        del self._waiting[key]
        self._drops[Reason.CONGESTION] += 1
        return True

    def _lane(self, waiting: _Waiting, now: float) -> Lane:
        kind = waiting.kind
        if kind == Kind.BEACON:
            silence = now - self._beaconed_at
            if silence >= BEACON_FLOOR:
                return _OVERDUE_BEACON if silence >= BEACON_OVERDUE else _NEEDED_BEACON
            return _SPARE_BEACON
        if kind in MESSAGES:
            periodic, urgent, _ = manner_of(waiting.wsm)
            return _URGENT_MESSAGE if urgent else _PERIODIC_MESSAGE if periodic else _ONE_OFF_MESSAGE
        if kind in BULK or kind in ERRANDS:
            return _BULK
        return _ANSWERS if kind == Kind.ANSWERS else _REQUEST if kind == Kind.REQUEST else _QUERY

    def _choose(self, now: float) -> bytes | None:
        """The frame to send now; or None, with `due` set to when there may be one."""
        # The load may fall, and a beacon changes lanes as it waits.
        self.due = now + INTERVAL / 4 if self._waiting else inf
        if now < (silent_until := self._duty.silent_until(self.load.at(now))):
            self.due = min(self.due, silent_until) if self._waiting else inf
            return None
        self._pack_answers()
        firsts: dict[Lane, bytes] = {}  # a lane keeps its order, so no message overtakes its sender's last
        for key, waiting in self._waiting.items():
            firsts.setdefault(self._lane(waiting, now), key)
        owed = [lane for lane in firsts if self._passed_over[lane] >= PASSED_OVER]
        for lane in sorted(
            firsts, key=lambda lane: (lane is not _OVERDUE_BEACON, lane not in owed, lane.rank)
        ):
            waiting, reserve = self._waiting[firsts[lane]], _ANSWERS.reserve if lane in owed else lane.reserve
            allowed = self._duty.affordable_at(on_time(len(waiting.wsm), self.mbit_per_second) + reserve)
            if lane is _SPARE_BEACON:
                allowed = max(allowed, self._beaconed_at + SPARE_BEACON_GAP)
            if now >= allowed:
                del self._waiting[firsts[lane]], self._passed_over[lane]
                self._passed_over.update(other for other in firsts if other.has_share and other is not lane)
                if waiting.kind == Kind.BEACON:
                    self._beaconed_at = now
                return waiting.wsm
            self.due = min(self.due, allowed)
            if lane in owed:  # or shorter frames would go on taking the budget as it comes free
                break
        return None

    def _pack_answers(self) -> None:
        frames = [waiting for waiting in self._waiting.values() if waiting.kind == Kind.ANSWERS]
        if len(frames) < 2:
            return
        since = {answer: each.since for each in frames for answer in parse_answers(open_frame(each.wsm)[1])}
        self.discard((Kind.ANSWERS,))
        for wsm in encode_answers(since):
            if on_time(len(wsm), self.mbit_per_second) > MAX_ON_TIME:  # at a low rate they go as they came
                self.discard((Kind.ANSWERS,))
                self._waiting.update((each.wsm, each) for each in frames)
                return
            newest = max(since[answer] for answer in parse_answers(open_frame(wsm)[1]))
            self._waiting[wsm] = _Waiting(wsm, Kind.ANSWERS, newest)

"""Messages heard on the air.

A frame's arrival costs no cryptography: it is only queued. A turn verifies for a few milliseconds, and just
one message while the vehicle has no PC, so a beacon or an answer never waits behind more, however many
neighbours are sending.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection
from math import inf
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.events import MessageHeard, RsuMessageHeard
from tvss.limits import BoundedTable
from tvss.messaging.backlog import Backlog, Sender, Waiting
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.message import KNOWN_PCS, RSU_MESSAGE_TAG, Claims
from tvss.station import Part, Station
from tvss.wire.frames import Kind
from tvss.wire.stream_frames import StreamMessage, reference_to

HEARD_MESSAGES = 16_384  # more than the channel carries in the default message lifetime
TURN_SECONDS = 0.003
MOST_PER_TURN = 16
HOLD = 0.55  # seconds that a short message waits for its chain: a little more than the gap between chains
HELD_MESSAGES = 512
MEMORY = 5.0  # seconds of silence after which a sender is forgotten, since the table tells who was met

_SIGNATURE_START = slice(-SIGNATURE_SIZE, 16 - SIGNATURE_SIZE)


class _Held(NamedTuple):
    sender: Sender
    message: StreamMessage
    arrived: float


class Inbox(Part):
    """Verifies each message once, and only if someone listens for it."""

    deferrable = True

    def __init__(
        self, station: Station, listening: bool, lacks_pc: Callable[[float], bool] = lambda now: False
    ) -> None:
        self.listening = listening
        self.psids: Collection[int | None] | None = None  # the types that are wanted; None for all
        self.from_rsus = True
        self.newcomers = 0  # how many streams have come into range, each of which may lack our chain
        # Whoever was last heard before this time is new again. An early chain is a reply that anyone can
        # draw, so it must not show what was heard under the last pseudonym.
        self.met_since = -inf
        self._station = station
        self._lacks_pc = lacks_pc
        self._backlog = Backlog(station.drops, station.random_bytes)
        self._held: deque[_Held] = deque()
        self._heard: BoundedTable[bytes, None] = BoundedTable(HEARD_MESSAGES)
        # Apart, so that made-up names cannot push out those that have signed.
        self._proven: BoundedTable[bytes, Sender] = BoundedTable(KNOWN_PCS)
        self._unproven: BoundedTable[bytes, Sender] = BoundedTable(KNOWN_PCS)
        self._forget_at = inf
        self._per_turn = 1
        # When the last turn began, and how many it verified, if it left work.
        self._unfinished: tuple[float, int] | None = None
        station.parts.append(self)
        station.handlers[Kind.MESSAGE] = self._on_full
        station.handlers[Kind.CHAINED_MESSAGE] = self._on_chained
        station.handlers[Kind.SHORT_MESSAGE] = self._on_short
        station.handlers[Kind.RSU_MESSAGE] = self._on_rsu

    def poll(self, now: float) -> list[bytes]:
        backlog, held = self._backlog, self._held
        if backlog:
            self._verify_some(now)
        while held and not held[0].arrived <= now < held[0].arrived + HOLD:
            self._give_up_oldest_held()
        if now >= self._forget_at:
            self._forget(now)
        self.due = -inf if backlog else min(self._forget_at, held[0].arrived + HOLD if held else inf)
        return []

    def restart_timers(self) -> None:
        self.due = self._forget_at = -inf

    def _on_full(self, body: bytes, now: float) -> None:
        if not self.listening:
            raise Refused(Reason.OVERHEARD)
        self._add_whole(Claims.of_vehicle(body), body, now)

    def _on_rsu(self, body: bytes, now: float) -> None:
        if not (self.listening and self.from_rsus):
            raise Refused(Reason.OVERHEARD)
        self._add_whole(Claims.of_rsu(body), body, now)

    def _on_chained(self, body: bytes, now: float) -> None:
        message = StreamMessage.parse(body, with_chain=True)
        sender = self._sender(reference_to(message.sender), now, streaming=True)
        if sender.chain is None:
            sender.chain = message.sender
            self._release(sender, message.sender, now)
        if self._wanted(message.psid, body):
            self._add_expanded(sender, message.sender, message, now)

    def _on_short(self, body: bytes, now: float) -> None:
        message = StreamMessage.parse(body, with_chain=False)
        sender = self._sender(message.sender, now, streaming=True)
        if not self._wanted(message.psid, body):
            return
        if sender.chain is not None:
            self._add_expanded(sender, sender.chain, message, now)
            return
        if len(self._held) >= HELD_MESSAGES:
            self._give_up_oldest_held()
        self._held.append(_Held(sender, message, now))
        self.due = min(self.due, now + HOLD)

    def _wanted(self, psid: int | None, body: bytes) -> bool:
        if not self.listening or (self.psids is not None and psid not in self.psids):
            self._station.drops[Reason.OVERHEARD] += 1
        elif body[_SIGNATURE_START] in self._heard:
            self._station.drops[Reason.REPEAT] += 1
        else:
            return True
        return False

    def _sender(self, reference: bytes, now: float, streaming: bool) -> Sender:
        sender = self._proven.get(reference) or self._unproven.get(reference)
        if sender is None:
            sender = Sender(reference)
            self._unproven.put(reference, sender)
            self._forget_at = min(self._forget_at, now + MEMORY)
            self.due = min(self.due, self._forget_at)
        if streaming and not (sender.heard_at > self.met_since and now - sender.heard_at < MEMORY):
            self.newcomers += 1
        sender.heard_at = now
        return sender

    def _add_whole(self, claims: Claims, signed: bytes, now: float) -> None:
        if self._wanted(claims.psid, signed):
            sender = self._sender(reference_to(claims.credentials), now, streaming=False)
            self._backlog.add(Waiting(sender, claims.psid, claims.milliseconds, signed, now))
            self.due = -inf

    def _add_expanded(self, sender: Sender, chain: bytes, message: StreamMessage, now: float) -> None:
        milliseconds = message.milliseconds(now)
        self._backlog.add(
            Waiting(sender, message.psid, milliseconds, message.signed(chain, milliseconds), now)
        )
        self.due = -inf

    def _release(self, sender: Sender, chain: bytes, now: float) -> None:
        if released := [held.message for held in self._held if held.sender is sender]:
            self._held = deque(held for held in self._held if held.sender is not sender)
            for message in released:
                self._add_expanded(sender, chain, message, now)

    def _give_up_oldest_held(self) -> None:
        self._held.popleft()
        self._station.drops[Reason.CHAIN_UNKNOWN] += 1

    def _verify_some(self, now: float) -> None:
        """A turn that left work is followed at once by the next, so the gap shows how fast this box is."""
        if self._unfinished:
            began, count = self._unfinished
            self._per_turn = int(
                count * TURN_SECONDS / max(now - began, count * TURN_SECONDS / MOST_PER_TURN)
            )
        count = 1 if self._lacks_pc(now) else max(1, self._per_turn)
        self._unfinished = None
        for _ in range(count):
            self._verify(self._backlog.take(), now)
            if not self._backlog:
                return
        self._unfinished = (now, count)

    def _verify(self, waiting: Waiting, now: float) -> None:
        station, signed, sender = self._station, waiting.signed, waiting.sender
        signature = signed[_SIGNATURE_START]
        if signature in self._heard:
            station.drops[Reason.REPEAT] += 1
            return
        try:
            if signed.startswith(RSU_MESSAGE_TAG):
                station.emit(RsuMessageHeard(station.verifier.verify_rsu(signed, now, station.whereabouts())))
            else:
                station.emit(MessageHeard(station.verifier.verify(signed, now, station.whereabouts())))
        except Refused as refusal:
            station.drops[refusal.reason] += 1
            self._backlog.failed(waiting, now)
            return
        self._heard.put(signature, None)
        if not sender.proven:
            self._unproven.pop(sender.reference, None)
            self._proven.put(sender.reference, sender)
        self._backlog.passed(waiting)

    def _forget(self, now: float) -> None:
        for table in (self._proven, self._unproven):
            for reference in [key for key, sender in table.items() if abs(now - sender.heard_at) >= MEMORY]:
                del table[reference]
        self._forget_at = now + MEMORY if self._proven or self._unproven else inf

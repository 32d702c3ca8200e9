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

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import MessageHeard
from tvss.limits import BoundedTable
from tvss.messaging.backlog import Backlog, Sender, Waiting
from tvss.pki.crypto import SIGNATURE_SIZE, RandomBytes
from tvss.pki.message import KNOWN_PCS, RSU_MESSAGE_TAG, Claims, Message, RsuMessage, Verifier
from tvss.pki.region import Position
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


class Inbox(Component):
    """Verifies each message once, and only if someone listens for it."""

    deferrable = True
    due = inf

    def __init__(
        self,
        verifier: Verifier,
        whereabouts: Callable[[], Position | None],
        outlet: Outlet,
        random_bytes: RandomBytes,
    ) -> None:
        self.listening = False
        self.lacks_pc: Callable[[float], bool] = lambda now: False
        self.psids: Collection[int | None] | None = None  # the types that are wanted; None for all
        self.from_rsus = True
        self.newcomers = 0  # how many streams have come into range, each of which may lack our chain
        # Whoever was last heard before this uptime is new again. An early chain is a reply that anyone can
        # draw, so it must not show what was heard under the last pseudonym.
        self.met_since = -inf
        self.verifier = verifier
        self._whereabouts = whereabouts
        self._outlet = outlet
        self._backlog = Backlog(outlet.drops, random_bytes)
        self._held: deque[_Held] = deque()
        self._heard: BoundedTable[bytes, None] = BoundedTable(HEARD_MESSAGES)
        # Apart, so that made-up names cannot push out those that have signed.
        self._proven: BoundedTable[bytes, Sender] = BoundedTable(KNOWN_PCS)
        self._unproven: BoundedTable[bytes, Sender] = BoundedTable(KNOWN_PCS)
        self._forget_at = inf
        self._per_turn = 1
        # When the last turn began, and how many it verified, if it left work.
        self._unfinished: tuple[float, int] | None = None

    def poll(self, now: Moment) -> list[bytes]:
        backlog, held = self._backlog, self._held
        if backlog:
            self._verify_some(now)
        while held and now.up >= held[0].arrived + HOLD:
            self._give_up_oldest_held()
        if now.up >= self._forget_at:
            self._forget(now.up)
        self.due = -inf if backlog else min(self._forget_at, held[0].arrived + HOLD if held else inf)
        return []

    def verify(self, signed: bytes, now: float, rsus: bool = False) -> Message | RsuMessage:
        """Checks a message, however it came, and counts a refusal. With `rsus` it may be an RSU's."""
        try:
            if rsus and signed.startswith(RSU_MESSAGE_TAG):
                return self.verifier.verify_rsu(signed, now, self._whereabouts())
            return self.verifier.verify(signed, now, self._whereabouts())
        except Refused as refusal:
            self._outlet.drops[refusal.reason] += 1
            raise

    def on_full(self, body: bytes, now: Moment) -> None:
        if not self.listening:
            raise Refused(Reason.OVERHEARD)
        self._add_whole(Claims.of_vehicle(body), body, now.up)

    def on_rsu(self, body: bytes, now: Moment) -> None:
        if not (self.listening and self.from_rsus):
            raise Refused(Reason.OVERHEARD)
        self._add_whole(Claims.of_rsu(body), body, now.up)

    def on_chained(self, body: bytes, now: Moment) -> None:
        message = StreamMessage.parse(body, with_chain=True)
        sender = self._sender(reference_to(message.sender), now.up, streaming=True)
        if sender.chain is None:
            sender.chain = message.sender
            self._release(sender, message.sender, now)
        if self._wanted(message.psid, body):
            self._add_expanded(sender, message.sender, message, now)

    def on_short(self, body: bytes, now: Moment) -> None:
        message = StreamMessage.parse(body, with_chain=False)
        sender = self._sender(message.sender, now.up, streaming=True)
        if not self._wanted(message.psid, body):
            return
        if sender.chain is not None:
            self._add_expanded(sender, sender.chain, message, now)
            return
        if len(self._held) >= HELD_MESSAGES:
            self._give_up_oldest_held()
        self._held.append(_Held(sender, message, now.up))
        self.due = min(self.due, now.up + HOLD)

    def _wanted(self, psid: int | None, body: bytes) -> bool:
        if not self.listening or (self.psids is not None and psid not in self.psids):
            self._outlet.drops[Reason.OVERHEARD] += 1
        elif body[_SIGNATURE_START] in self._heard:
            self._outlet.drops[Reason.REPEAT] += 1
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

    def _add_expanded(self, sender: Sender, chain: bytes, message: StreamMessage, now: Moment) -> None:
        milliseconds = message.milliseconds(now.unix)
        self._backlog.add(
            Waiting(sender, message.psid, milliseconds, message.signed(chain, milliseconds), now.up)
        )
        self.due = -inf

    def _release(self, sender: Sender, chain: bytes, now: Moment) -> None:
        if released := [held.message for held in self._held if held.sender is sender]:
            self._held = deque(held for held in self._held if held.sender is not sender)
            for message in released:
                self._add_expanded(sender, chain, message, now)

    def _give_up_oldest_held(self) -> None:
        self._held.popleft()
        self._outlet.drops[Reason.CHAIN_UNKNOWN] += 1

    def _verify_some(self, now: Moment) -> None:
        """A turn that left work is followed at once by the next, so the gap shows how fast this box is."""
        if self._unfinished:
            began, count = self._unfinished
            self._per_turn = int(
                count * TURN_SECONDS / max(now.up - began, count * TURN_SECONDS / MOST_PER_TURN)
            )
        count = 1 if self.lacks_pc(now.unix) else max(1, self._per_turn)
        self._unfinished = None
        for _ in range(count):
            self._verify(self._backlog.take(), now)
            if not self._backlog:
                return
        self._unfinished = (now.up, count)

    def _verify(self, waiting: Waiting, now: Moment) -> None:
        sender, signature = waiting.sender, waiting.signed[_SIGNATURE_START]
        if signature in self._heard:
            self._outlet.drops[Reason.REPEAT] += 1
            return
        try:
            self._outlet.emit(MessageHeard(self.verify(waiting.signed, now.unix, rsus=True)))
        except Refused:
            self._backlog.failed(waiting, now.up)
            return
        self._heard.put(signature, None)
        if not sender.proven:
            self._unproven.pop(sender.reference, None)
            self._proven.put(sender.reference, sender)
        self._backlog.passed(waiting)

    def _forget(self, now: float) -> None:
        for table in (self._proven, self._unproven):
            for reference in [key for key, sender in table.items() if now - sender.heard_at >= MEMORY]:
                del table[reference]
        self._forget_at = now + MEMORY if self._proven or self._unproven else inf

"""Messages heard on the air. A frame's arrival costs no cryptography: it is made whole, and only queued."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection
from itertools import count
from math import inf
from typing import NamedTuple

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.messaging.backlog import Sender, Waiting
from tvss.messaging.checking import Checking
from tvss.pki.crypto import SIGNATURE_SIZE, RandomBytes
from tvss.pki.message import KNOWN_PCS, RSU_MESSAGE_TAG, Claims, Message, RsuMessage, Verifier
from tvss.pki.region import Position
from tvss.wire.stream_frames import StreamMessage, is_periodic, reference_to

HOLD = 0.55  # seconds that a short message waits for its chain: a little more than the gap between chains
HELD_MESSAGES = 512
MEMORY = 5.0  # seconds of silence after which a sender is forgotten, since the table tells who was met

_MARK = slice(-SIGNATURE_SIZE, 16 - SIGNATURE_SIZE)


class _Held(NamedTuple):
    sender: Sender
    message: StreamMessage
    arrived: float


class Inbox(Component):
    """Has each message verified once, and only if someone listens for it."""

    deferrable = True

    def __init__(
        self,
        verifier: Verifier,
        whereabouts: Callable[[], Position | None],
        outlet: Outlet,
        random_bytes: RandomBytes,
    ) -> None:
        self.listening = False
        self.psids: Collection[int | None] | None = None  # the types that are wanted; None for all
        self.from_rsus = True
        self.newcomers = 0  # how many streams have come into range, each of which may lack our chain
        # Whoever was last heard before this uptime is new again. An early chain is a reply that anyone can
        # draw, so it must not show what was heard under the last pseudonym.
        self.met_since = -inf
        self.verifier = verifier
        self._whereabouts = whereabouts
        self._outlet = outlet
        self.checking = Checking(verifier, whereabouts, self._prove, outlet, random_bytes)
        self._serials = count(1)
        self._held: deque[_Held] = deque()
        # Apart, so that made-up names cannot push out those that have signed.
        self._proven: BoundedTable[bytes, Sender] = BoundedTable(KNOWN_PCS)
        self._unproven: BoundedTable[bytes, Sender] = BoundedTable(KNOWN_PCS)
        self._forget_at = inf

    @property
    def due(self) -> float:
        return min(self.checking.due, self._forget_at, self._held[0].arrived + HOLD if self._held else inf)

    def poll(self, now: Moment) -> list[bytes]:
        self.checking.poll(now)
        while self._held and now.up >= self._held[0].arrived + HOLD:
            self._give_up_oldest_held()
        if now.up >= self._forget_at:
            self._forget(now.up)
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
        chain, _, psid, _ = message = StreamMessage.parse(body, with_chain=True)
        sender = self._sender(reference_to(chain), now.up, streaming=True)
        if sender.chain is None:
            sender.chain = chain
            self._release(sender, chain, now)
        if self._wanted(psid, body):
            claims, signed = message.expand(chain, now.unix)
            self._add(sender, claims, signed, is_periodic(claims.milliseconds), now.up)

    def on_short(self, body: bytes, now: Moment) -> None:
        message = StreamMessage.parse(body, with_chain=False)
        sender = self._sender(message.sender, now.up, streaming=True)
        if not self._wanted(message.psid, body):
            return
        if sender.chain is not None:
            self._add(sender, *message.expand(sender.chain, now.unix), True, now.up)
            return
        if len(self._held) >= HELD_MESSAGES:
            self._give_up_oldest_held()
        self._held.append(_Held(sender, message, now.up))

    def _wanted(self, psid: int | None, body: bytes) -> bool:
        if not self.listening or (self.psids is not None and psid not in self.psids):
            self._outlet.drops[Reason.OVERHEARD] += 1
        elif body[_MARK] in self.checking.heard:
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
        if streaming and not (sender.heard_at > self.met_since and now - sender.heard_at < MEMORY):
            self.newcomers += 1
        sender.heard_at = now
        return sender

    def _prove(self, sender: Sender) -> None:
        self._unproven.pop(sender.reference, None)
        self._proven.put(sender.reference, sender)

    def _add_whole(self, claims: Claims, signed: bytes, now: float) -> None:
        if self._wanted(claims.psid, signed):
            self._add(
                self._sender(reference_to(claims.credentials), now, streaming=False),
                claims,
                signed,
                False,
                now,
            )

    def _add(self, sender: Sender, claims: Claims, signed: bytes, periodic: bool, now: float) -> None:
        self.checking.backlog.add(
            Waiting(sender, claims, signed, signed[_MARK], periodic, now, next(self._serials))
        )

    def _release(self, sender: Sender, chain: bytes, now: Moment) -> None:
        if released := [held.message for held in self._held if held.sender is sender]:
            self._held = deque(held for held in self._held if held.sender is not sender)
            for message in released:
                self._add(sender, *message.expand(chain, now.unix), True, now.up)

    def _give_up_oldest_held(self) -> None:
        self._held.popleft()
        self._outlet.drops[Reason.CHAIN_UNKNOWN] += 1

    def _forget(self, now: float) -> None:
        for table in (self._proven, self._unproven):
            for reference in [key for key, sender in table.items() if now - sender.heard_at >= MEMORY]:
                del table[reference]
        self._forget_at = now + MEMORY if self._proven or self._unproven else inf

"""Messages that wait to be verified, and the choice among them when the box cannot verify them all.

While the box keeps up, they are verified in order of arrival. Once it falls behind, and until it has caught
up, each sender whose signature has held takes turns. A periodic message is passed over for its sender's next
of that type. No other is, since a PSID is not a type: a junction's map shares one with its signals' phases. A
vehicle's turn is one message. RSUs are few and speak to everyone, so an RSU's turn is all that it has sent.
Either way, a sender's messages are delivered in the order in which they were heard.

A frame names its sender, but anyone can write that name. If a forgery could take a sender's turn, or replace
its newest message, a few would silence it. So frames go into a lottery while their sender is new, or has
lately been forged. The lottery gets every second verification, and an honest frame in it has the same chance
as each forgery, however those are timed.
"""

from __future__ import annotations

from collections import Counter, OrderedDict, deque
from math import inf
from typing import NamedTuple

from tvss.errors import Reason
from tvss.pki.crypto import RandomBytes
from tvss.pki.message import Claims

# The box is behind when a message has waited this long and more than these few wait, or when that many do.
MAX_WAIT = 0.1
FEW = 32
MANY = 1024
PER_SENDER = 8
PER_RSU = 32
LOTTERY_SIZE = 256
DOUBT = 1.0  # seconds for which a refused frame keeps its sender's name in the lottery


class Sender:
    """Whoever a frame says that it is from."""

    __slots__ = ("chain", "delivered", "doubted_at", "heard_at", "passed_over", "proven", "reference")

    def __init__(self, reference: bytes) -> None:
        self.reference = reference
        self.chain: bytes | None = None
        self.proven = False
        self.doubted_at = self.heard_at = -inf
        self.delivered = 0  # the serial number of its last message that was
        self.passed_over: list[Waiting] = []  # kept until what took their place proves to be no forgery


class Waiting(NamedTuple):
    """A whole signed message, with what it claims."""

    sender: Sender
    claims: Claims
    signed: bytes
    mark: bytes  # the start of its signature, by which a repeat is known
    periodic: bool
    arrived: float
    serial: int


class Backlog:
    """Call `take`, verify what it gives, and then call `passed` or `failed`."""

    def __init__(self, drops: Counter[Reason], random_bytes: RandomBytes) -> None:
        self._drops = drops
        self._random_bytes = random_bytes
        self._in_order: deque[Waiting] = deque()
        self._turns: OrderedDict[Sender, list[Waiting]] = OrderedDict()
        self._lottery: deque[Waiting] = deque(maxlen=LOTTERY_SIZE)
        self._drew_last = False

    def __bool__(self) -> bool:
        return bool(self._in_order or self._turns or self._lottery)

    def add(self, message: Waiting) -> None:
        if self._turns or self._lottery:
            self._sort(message)
            return
        queue = self._in_order
        queue.append(message)
        if len(queue) > FEW and (len(queue) > MANY or message.arrived - queue[0].arrived > MAX_WAIT):
            while queue:
                self._sort(queue.popleft())

    def take(self) -> Waiting | None:
        if self._in_order:
            return self._in_order.popleft()
        self._drew_last = bool(self._lottery) and not (self._turns and self._drew_last)
        if self._drew_last:
            index = self._draw(len(self._lottery))
            message = self._lottery[index]
            del self._lottery[index]
            return message
        if not self._turns:
            return None
        sender, queue = self._turns.popitem(last=False)
        if queue[0].claims.by_rsu:
            self._in_order += queue
            return self._in_order.popleft()
        index = _next_in(queue)
        sender.passed_over += queue[:index]
        if later := queue[index + 1 :]:
            self._turns[sender] = later
        return queue[index]

    def passed(self, message: Waiting) -> bool:
        """False if it must be dropped all the same, since a later one of its sender's has been delivered."""
        sender = message.sender
        if is_in_order := message.serial > sender.delivered:
            sender.delivered = message.serial
        if sender.passed_over or not is_in_order:
            self._drops[Reason.OVERLOAD] += len(sender.passed_over) + (not is_in_order)
            sender.passed_over = []
        if not sender.proven:
            sender.proven = True
            for other in [m for m in self._lottery if m.sender is sender]:
                self._lottery.remove(other)
                self._sort(other)
        return is_in_order

    def failed(self, message: Waiting, now: float) -> None:
        sender = message.sender
        for other in (*sender.passed_over, *self._turns.pop(sender, ())):
            self._enter_lottery(other)
        sender.doubted_at, sender.passed_over = now, []

    def _sort(self, message: Waiting) -> None:
        sender = message.sender
        if message.serial < sender.delivered:
            self._drops[Reason.OVERLOAD] += 1
        elif not sender.proven or message.arrived - sender.doubted_at < DOUBT:
            self._enter_lottery(message)
        else:
            queue = self._turns.setdefault(sender, [])
            queue.append(message)
            if len(queue) > (PER_RSU if message.claims.by_rsu else PER_SENDER):
                queue.remove(self._least_missed(queue))
                self._drops[Reason.OVERLOAD] += 1

    def _least_missed(self, queue: list[Waiting]) -> Waiting:
        """From the PSID that has most, so that a chatty program cannot crowd out the box's others.

        If none is periodic it goes by lot, or the one-off that always comes before another might always go.
        """
        psids = [message.claims.psid for message in queue]
        commonest = max(psids, key=psids.count)
        many = [message for message in queue if message.claims.psid == commonest]
        return next((one for one in many[:-1] if one.periodic), None) or many[self._draw(len(many))]

    def _draw(self, among: int) -> int:
        return int.from_bytes(self._random_bytes(4), "big") % among

    def _enter_lottery(self, message: Waiting) -> None:
        if len(self._lottery) == LOTTERY_SIZE:
            self._drops[Reason.OVERLOAD] += 1
        self._lottery.append(message)


def _next_in(queue: list[Waiting]) -> int:
    """The newest of the PSID that has waited longest, of those that only superseded messages stand before."""
    newest = {message.claims.psid: message for message in queue if message.periodic}
    chosen = 0
    for index, message in enumerate(queue):
        claims, best = message.claims, queue[chosen].claims
        if claims.psid == best.psid and claims.milliseconds >= best.milliseconds:
            chosen = index
        if not message.periodic or newest[claims.psid] is message:
            break
    return chosen

"""Messages that wait to be verified, and the choice among them when the box cannot verify them all.

While the box keeps up, they are verified in order of arrival. Once it falls behind, and until it has caught
up, each sender whose signature has held takes turns, and a turn goes to its newest message of a type.

A frame names its sender, but anyone can write that name. If a forgery could take a sender's turn, or replace
its newest message, a few would silence it. So frames go into a lottery while their sender is new, or has
lately been forged. The lottery gets every second verification, and an honest frame in it has the same chance
as each forgery, however those are timed.
"""

from __future__ import annotations

from collections import Counter, OrderedDict, deque
from math import inf
from operator import attrgetter
from typing import NamedTuple

from tvss.errors import Reason
from tvss.pki.crypto import RandomBytes

# The box is behind when a message has waited this long and more than these few wait, or when that many do.
MAX_WAIT = 0.1
FEW = 32
MANY = 1024
PER_SENDER = 8
LOTTERY_SIZE = 256
DOUBT = 1.0  # seconds for which a refused frame keeps its sender's name in the lottery

_TIME = attrgetter("milliseconds")


class Sender:
    """Whoever a frame says that it is from."""

    __slots__ = ("chain", "doubted_at", "heard_at", "proven", "reference")

    def __init__(self, reference: bytes) -> None:
        self.reference = reference
        self.chain: bytes | None = None
        self.proven = False
        self.doubted_at = self.heard_at = -inf


class Waiting(NamedTuple):
    """A whole signed message, with what it claims."""

    sender: Sender
    psid: int | None
    milliseconds: int
    signed: bytes
    arrived: float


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

    def take(self) -> Waiting:
        if self._in_order:
            return self._in_order.popleft()
        self._drew_last = bool(self._lottery) and not (self._turns and self._drew_last)
        if self._drew_last:
            index = int.from_bytes(self._random_bytes(4), "big") % len(self._lottery)
            message = self._lottery[index]
            del self._lottery[index]
            return message
        sender, queue = self._turns.popitem(last=False)
        message = max((other for other in reversed(queue) if other.psid == queue[0].psid), key=_TIME)
        queue.remove(message)
        if queue:
            self._turns[sender] = queue
        return message

    def passed(self, message: Waiting) -> None:
        """Only now are the sender's older messages given up, since the newest might have been a forgery."""
        sender = message.sender
        if not sender.proven:
            sender.proven = True
            for other in [m for m in self._lottery if m.sender is sender]:
                self._lottery.remove(other)
                self._sort(other)
        if queue := self._turns.get(sender):
            kept = [m for m in queue if m.psid != message.psid or m.milliseconds > message.milliseconds]
            if len(kept) < len(queue):
                self._drops[Reason.OVERLOAD] += len(queue) - len(kept)
                queue[:] = kept
            if not kept:
                del self._turns[sender]

    def failed(self, message: Waiting, now: float) -> None:
        message.sender.doubted_at = now
        for other in self._turns.pop(message.sender, ()):
            self._enter_lottery(other)

    def _sort(self, message: Waiting) -> None:
        sender = message.sender
        if not sender.proven or message.arrived - sender.doubted_at < DOUBT:
            self._enter_lottery(message)
            return
        queue = self._turns.setdefault(sender, [])
        queue.append(message)
        if len(queue) > PER_SENDER:
            # From the type that has most, so that a chatty program cannot crowd out the box's others.
            types = [other.psid for other in queue]
            commonest = max(types, key=types.count)
            queue.remove(min((other for other in queue if other.psid == commonest), key=_TIME))
            self._drops[Reason.OVERLOAD] += 1

    def _enter_lottery(self, message: Waiting) -> None:
        if len(self._lottery) == LOTTERY_SIZE:
            self._drops[Reason.OVERLOAD] += 1
        self._lottery.append(message)

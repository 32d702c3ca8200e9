"""The last step before the link, on a channel with no limit on a station's share."""

from __future__ import annotations

from collections.abc import Callable, Container
from math import inf

from tvss.transmit.channel_load import ChannelLoad
from tvss.transmit.priority import BULK, category_of, kind_of

# One frame on the air and one behind it keep the channel full. More would only stand before the next
# beacon or answer, in a stock kernel's single queue.
KERNEL_FRAMES = 2
KERNEL_POLL = 0.001  # seconds


class Transmitter:
    """Sends every frame at once, the most pressing first, and says when there is room for bulk."""

    limited = False
    bulk_poll = KERNEL_POLL  # how soon to ask again when there was no room

    def __init__(self, mbit_per_second: float = 6.0) -> None:
        self.mbit_per_second = mbit_per_second
        self.load = ChannelLoad(mbit_per_second)
        # Whoever runs the station tells how many of its frames the kernel still holds.
        self.backlog: Callable[[], int] = lambda: 0
        self.due = inf
        self._last_turn: list[bytes] = []

    def begin_turn(self, now: float) -> None:
        """Called before the station does any work, while `now` is still true."""

    def schedule(self, frames: list[bytes], now: float) -> list[bytes]:
        """Takes a turn's new frames, and gives those that are to go now."""
        self._last_turn = frames
        return sorted(frames, key=category_of, reverse=True) if len(frames) > 1 else frames

    def room_for_bulk(self) -> int:
        """How many list pieces or slices of grants it would take in this turn."""
        # The last turn's answers are short and go first. Counting them would starve the lists in a group.
        ahead = sum(kind_of(wsm) not in BULK for wsm in self._last_turn)
        return max(0, KERNEL_FRAMES - max(0, self.backlog() - ahead))

    def discard(self, kinds: Container[int]) -> int:
        """Forgets the frames of these kinds that are still waiting, and says how many."""
        return 0

    def room_for_messages(self) -> float:
        """How many more frames of messages could wait their turn."""
        return inf

"""How vehicles that want the channel at once keep out of each other's way. Times are in seconds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from tvss.pki.crypto import RandomBytes

RETRY_GROWTH = 5.0  # of the wait, with each try after which nothing is heard
CROWD_MEMORY = 0.4  # others' requests heard this lately mean that silence is congestion, not distance
CROWD_REQUESTS = 3

T = TypeVar("T")


class Jitter:
    """Draws waits and lots from the key source, since a predictable rhythm could link pseudonyms."""

    def __init__(self, random_bytes: RandomBytes) -> None:
        self.bytes = random_bytes

    def up_to(self, seconds: float) -> float:
        return seconds * int.from_bytes(self.bytes(3), "big") / (1 << 24) if seconds else 0.0

    def about(self, seconds: float) -> float:
        return seconds / 2 + self.up_to(seconds)

    def choose(self, among: Sequence[T]) -> T:
        return among[int(self.up_to(len(among)))]

"""Random waits. They come from the key source, since a predictable rhythm could link pseudonyms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from tvss.pki.crypto import RandomBytes

T = TypeVar("T")


class Jitter:
    """Draws waits and lots."""

    def __init__(self, random_bytes: RandomBytes) -> None:
        self.bytes = random_bytes

    def up_to(self, seconds: float) -> float:
        return seconds * int.from_bytes(self.bytes(3), "big") / (1 << 24) if seconds else 0.0

    def about(self, seconds: float) -> float:
        return seconds / 2 + self.up_to(seconds)

    def choose(self, among: Sequence[T]) -> T:
        return among[int(self.up_to(len(among)))]

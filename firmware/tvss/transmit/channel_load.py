"""How much of the channel other stations use."""

from __future__ import annotations

from math import inf

from tvss.wire.airtime import on_time

INTERVAL = 0.1  # seconds, as ETSI EN 302 571 measures it


class ChannelLoad:
    """The card's own figure where it gives one, and never less than the airtime of the frames heard."""

    def __init__(self, mbit_per_second: float) -> None:
        self.measured = 0.0  # by the card, which also sees collisions and frames too weak to read
        self._mbit_per_second = mbit_per_second
        self._since = -inf
        self._frames = self._bytes = 0
        self._heard = 0.0

    def hear(self, size: int, now: float) -> None:
        if now - self._since >= INTERVAL:
            self._close_interval(now)
        self._frames += 1
        self._bytes += size

    def at(self, now: float) -> float:
        if now - self._since >= INTERVAL:
            self._close_interval(now)
        return max(self.measured, self._heard)

    def _close_interval(self, now: float) -> None:
        busy = self._frames and self._frames * on_time(self._bytes // self._frames, self._mbit_per_second)
        self._heard = busy and min(1.0, busy / (now - self._since))
        self._since, self._frames, self._bytes = now, 0, 0

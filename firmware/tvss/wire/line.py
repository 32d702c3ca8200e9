"""A line: the radio's frames over TCP, between a vehicle and an online RSU. docs/online.md has the layout.

There is no TLS, since each frame is signed or sealed as on the air. The RSU sends nothing before the
vehicle's greeting, which follows TCP's own handshake, so a forged packet draws nothing from it.
"""

from __future__ import annotations

from tvss.errors import Reason, Refused
from tvss.wire.wsmp import MAX_WSM

GREETING = b"TVSS line 1\n"  # from the vehicle, and then from the RSU
_LENGTH_SIZE = 2


def on_line(wsm: bytes) -> bytes:
    return len(wsm).to_bytes(_LENGTH_SIZE, "big") + wsm


class LineReader:
    """Cuts what arrives into frames. It never holds more than one."""

    def __init__(self, greeted: bool = False) -> None:
        self.greeted = greeted
        self._held = b""

    def read(self, data: bytes) -> list[bytes]:
        """After a refusal the rest of the stream means nothing."""
        held, frames, at = self._held + data, [], 0
        if not self.greeted:
            if not GREETING.startswith(held[: len(GREETING)]):
                raise Refused(Reason.MALFORMED)
            self.greeted = len(held) >= len(GREETING)
            at = len(GREETING) * self.greeted
        while self.greeted and (start := at + _LENGTH_SIZE) <= len(held):
            length = int.from_bytes(held[at:start], "big")
            if not 0 < length <= MAX_WSM:
                raise Refused(Reason.MALFORMED)
            if start + length > len(held):
                break
            at = start + length
            frames.append(held[start:at])
        self._held = held[at:]
        return frames

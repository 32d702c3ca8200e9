"""Keeps from a program what only an RSU may send, when a vehicle has sent it.

A forwarded datagram carries no PSID, and the program goes by the payload. So a signal's phases are kept back
under whichever PSID they were signed. Some programs search a datagram for a frame, so one that lies
behind other bytes counts too if it runs to the end. One with bytes on both sides counts if it has its type's
layout, since an id and a length alone stand in many an honest payload.
"""

from __future__ import annotations

import re
from contextlib import suppress

from tvss.gateway.ids.envelopes import Contents
from tvss.gateway.ids.junctions import LAYOUTS
from tvss.gateway.ids.table import BSM, TYPES
from tvss.gateway.ids.uper import Misfit, Reader, rest, wrapped

_SHORTEST = 4  # bytes in a frame's body; to look for less would catch honest payloads by chance
_MOST_WALKS = 8  # in one payload; with more that look like frames, it is barred unread


class RoadsideOnly:
    """The option `rsu_only`."""

    def __init__(self, psids: frozenset[int]) -> None:
        self._psids = psids
        self._prefixes = {prefix for prefix, kind in TYPES.items() if psids.intersection(kind.roadside)}
        numbers = bytes(number for version, number in self._prefixes if not version)
        # J2735's message id, after a byte that has nothing but the frame's extension bit.
        self._frames = re.compile(b"[%s](?<=[\0\x80].)" % re.escape(numbers), re.S) if numbers else None
        self._walks = {number: wrapped((LAYOUTS[number], rest)) for number in numbers if number in LAYOUTS}
        # In hex, as MMITSS searches, so that a frame may begin in the middle of a byte.
        ids = "|".join(f"{number:02x}" for number in self._walks)
        self._heads = re.compile(f"(?=00({ids})(?!0[0-{_SHORTEST - 1}]))")

    def bars(self, psid: int | None, payload: bytes) -> bool:
        if psid not in self._psids and payload[:2] == BSM.prefix and _fills(payload, 2):
            return False  # the commonest by far, and a search stops at it
        kind = Contents(payload).type
        if psid in self._psids and not (kind and kind.borrows == psid):
            return True
        if payload[:2] in self._prefixes or (kind and kind.prefix in self._prefixes):
            return True
        found = self._frames.finditer(payload) if self._frames else ()
        return any(_fills(payload, frame.end()) for frame in found) or self._hides_frame(payload)

    def _hides_frame(self, payload: bytes) -> bool:
        for tried, head in enumerate(self._heads.finditer(payload.hex()) if self._walks else ()):
            if tried == _MOST_WALKS:
                return True
            reader = Reader(payload, 0, len(payload))
            reader.at = 4 * head.end(1)
            with suppress(Misfit):
                self._walks[int(head[1], 16)](reader)
                return True
        return False


def _fills(payload: bytes, at: int) -> bool:
    """Whether the rest is a length and just that many bytes."""
    left = len(payload) - at
    if left <= _SHORTEST:
        return False
    return (
        payload[at] == left - 1
        if payload[at] < 0x80
        else (payload[at] & 0x7F) << 8 | payload[at + 1] == left - 2
    )

"""A message's type, its PSID, as people and programs write it."""

from __future__ import annotations

import re

MAX_PSID = 0x1020407F  # the largest that can be encoded

_HEX = re.compile(r"(?:0[xXpP])?([0-9a-fA-F]{1,8})")
# IEEE 1609.12 writes a PSID in one to four bytes: (the first and last code of a length, the first's value).
_ENCODINGS = ((0x8000, 0xBFFF, 0x80), (0xC00000, 0xDFFFFF, 0x4080), (0xE0000000, 0xEFFFFFFF, 0x204080))


def parse_psid(text: str) -> int:
    """Hex, as the value or as its encoding: CARMA writes signal phases as 0082, and V2X-Hub as 0x8002."""
    if found := _HEX.fullmatch(text.strip()):
        number = int(found[1], 16)
        for first, last, value in _ENCODINGS:
            if first <= number <= last:
                return value + number - first
        if number <= MAX_PSID:
            return number
    raise ValueError("a PSID in hex, such as 0x20")

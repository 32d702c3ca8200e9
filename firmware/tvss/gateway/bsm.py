"""The two fields of a J2735 basic safety message (BSM) that would link one pseudonym to the next.

In UPER a BSM is the message id 20, a length, three bits, a count of seven bits and an id of thirty-two.
"""

from __future__ import annotations

from collections.abc import Callable

_MESSAGE_ID = b"\x00\x14"
_SPAN = 6  # bytes that hold those fields, and six bits of the next
_ID_SHIFT, _ID_MASK = 6, (1 << 32) - 1
_COUNT_SHIFT, _COUNT_MASK = 38, (1 << 7) - 1
_OTHER_BITS = ~(_ID_MASK << _ID_SHIFT | _COUNT_MASK << _COUNT_SHIFT)


class BsmIdentity:
    """One pseudonym's id, and the offset of its counts. The counts keep their steps, so gaps still show."""

    def __init__(self, random_bytes: Callable[[int], bytes]) -> None:
        self._id = int.from_bytes(random_bytes(4), "big")
        self._offset = random_bytes(1)[0]

    def rewrite(self, payload: bytes) -> bytes | None:
        """None if the payload is not a BSM."""
        start = _core_data(payload)
        if start is None:
            return None
        bits = int.from_bytes(payload[start : start + _SPAN], "big")
        count = ((bits >> _COUNT_SHIFT) + self._offset) & _COUNT_MASK
        bits = bits & _OTHER_BITS | count << _COUNT_SHIFT | self._id << _ID_SHIFT
        return payload[:start] + bits.to_bytes(_SPAN, "big") + payload[start + _SPAN :]


def _core_data(payload: bytes) -> int | None:
    if not payload.startswith(_MESSAGE_ID) or len(payload) < 3 + _SPAN:
        return None
    start, length = (3, payload[2]) if payload[2] < 0x80 else (4, (payload[2] & 0x7F) << 8 | payload[3])
    return start if _SPAN <= length <= len(payload) - start else None

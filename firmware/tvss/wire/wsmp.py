"""IEEE 1609.3 WSMP version 3, carrying IEEE 1609.2 `unsecuredData` under a private PSID."""

from __future__ import annotations

import re
from functools import lru_cache

from tvss.errors import Reason, Refused

ETHERTYPE = 0x88DC
PSID = b"\xbf\xa0"  # 0x4020, the first for private use, in its two-byte form
MAX_WSM = 1400
MAX_PAYLOAD = MAX_WSM - 11

_VERSION = 0x03
_HAS_EXTENSIONS = 0x08
_HEAD = bytes([_VERSION, 0x00]) + PSID  # TPID 0: addressed by PSID alone
_UNSECURED_DATA = b"\x03\x80"


def wrap(payload: bytes) -> bytes:
    return _header(len(payload)) + payload


def unwrap(wsm: bytes) -> bytes:
    """Our payload. The length field is trusted over the frame's size, since short frames get padded."""
    header, start = _usual_header(len(wsm))
    if header and wsm[:start] == header:
        return wsm[start:]
    try:
        offset = len(_HEAD) if wsm.startswith(_HEAD) else _past_psid(wsm)
        length, offset = _length(wsm, offset)
        end = offset + length
        if end > len(wsm) or end > MAX_WSM or wsm[offset : offset + 2] != _UNSECURED_DATA:
            raise Refused(Reason.MALFORMED)
        first = wsm[offset + 2]
    except IndexError:
        raise Refused(Reason.MALFORMED) from None
    start = offset + 3 + (first & 0x7F if first & 0x80 else 0)
    if start > end or wsm[offset + 2 : start] != _oer_length(end - start):
        raise Refused(Reason.MALFORMED)
    return wsm[start:end]


def own_payload_at(wsm: bytes) -> int:
    """Where the payload starts in a WSM that `wrap` has made."""
    return _usual_header(len(wsm))[1]


@lru_cache(MAX_WSM)
def _header(size: int) -> bytes:
    if size > MAX_PAYLOAD:
        raise Refused(Reason.TOO_LONG)
    inner = _UNSECURED_DATA + _oer_length(size)
    total = len(inner) + size
    return _HEAD + (bytes([total]) if total < 0x80 else (0x8000 | total).to_bytes(2, "big")) + inner


@lru_cache(MAX_WSM)
def _usual_header(wsm_size: int) -> tuple[bytes, int]:
    """What `wrap` puts first in a WSM of this size, and its length: a short cut for most frames."""
    for length in range(8, 12):
        if 0 <= wsm_size - length <= MAX_PAYLOAD and len(header := _header(wsm_size - length)) == length:
            return header, length
    return b"", 0


def _oer_length(size: int) -> bytes:
    if size < 0x80:
        return bytes([size])
    return bytes([0x81, size]) if size < 0x100 else b"\x82" + size.to_bytes(2, "big")


def _length(wsm: bytes, offset: int) -> tuple[int, int]:
    if wsm[offset] < 0x80:
        return wsm[offset], offset + 1
    return (wsm[offset] & 0x7F) << 8 | wsm[offset + 1], offset + 2


def _past_psid(wsm: bytes) -> int:
    """Reads a header that is not the plain one we send: other stacks add extensions."""
    if not wsm or wsm[0] & ~_HAS_EXTENSIONS != _VERSION:
        raise Refused(Reason.NOT_WSMP)
    offset = 1
    if wsm[0] & _HAS_EXTENSIONS:
        count, offset = _length(wsm, offset)
        for _ in range(count):
            length, offset = _length(wsm, offset + 1)
            offset += length
    if wsm[offset] != 0 or wsm[offset + 1 : offset + 3] != PSID:
        raise Refused(Reason.OTHER_PSID)
    return offset + 3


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

"""How a file that a person saved is encoded. Windows programs write UTF-16 and byte-order marks."""

from __future__ import annotations

import codecs

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 256  # bytes


def detect_encoding(data: bytes, unmarked: str | None = None) -> str:
    """What its byte-order mark says. Without one: `unmarked` if given, else UTF-16 or UTF-8 by its looks."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if unmarked:
        return unmarked
    # ASCII in UTF-16 has a zero in every other byte. The zeros that a power cut leaves are in both places.
    sample = data[:_SAMPLE]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even - odd) <= max(1, len(sample) // 8):
        return "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"


def decode_leniently(data: bytes) -> str:
    """The text without its mark. What cannot be decoded becomes U+FFFD."""
    return data.decode(detect_encoding(data), "replace").lstrip("\ufeff")

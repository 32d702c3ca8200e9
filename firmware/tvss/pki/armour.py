"""Requests, credentials and grants as one line of text, and how to find one again after it has been sent."""

from __future__ import annotations

import re
from binascii import a2b_base64, b2a_base64
from collections.abc import Callable
from typing import TypeVar

from tvss.errors import Reason, Refused

Parsed = TypeVar("Parsed")

MAX_TRAILING_WORDS = 64  # of a letter's own, between the text and the next punctuation

# What mail and chat put inside a long line. Padding goes too: a quoted-printable line ends in "=" as well.
_INVISIBLE = re.compile("=\r?\n|=3D|<wbr ?/?>|&shy;|[\xad\u200b-\u200f\u2060\ufeff]")
_BREAKS = re.compile(r"</?(?:br|p|div)\b[^<>]{0,200}>|&gt;|&nbsp;|=20|=C2=A0|\\[rn]|[\s>|\\=]")
_BASE64 = "[A-Za-z0-9+/ ]*"


class SeveralTexts(Refused):
    """A thread or a results file holds more than one, and we will not guess which is meant."""

    def __init__(self, count: int) -> None:
        super().__init__(Reason.MALFORMED)
        self.args = (f"it holds {count} different ones; keep only the one that you mean",)


def armour(kind: str, data: bytes) -> str:
    return f"tvss-{kind}:{b2a_base64(data, newline=False).decode()}"


def find_armoured(kind: str, text: str, parse: Callable[[bytes], Parsed]) -> Parsed:
    """The one `tvss-KIND:` text in a letter, however it was folded, quoted or fenced.

    Nothing marks its end, and a word such as "Best" is base64 too. So `parse` decides: it must raise
    `Refused` or `ValueError` for bytes that are too many or too few.
    """
    text = _BREAKS.sub(" ", _INVISIBLE.sub(lambda match: " " if match[0][0] == "=" else "", text))
    prefix = " *".join(f"tvss-{kind}:").replace("-", "[-\u2010\u2011]")
    found: dict[bytes, Parsed] = {}
    reason = Reason.MALFORMED
    for match in re.finditer(f"{prefix}(?=({_BASE64}))", text):
        words = match[1].split()
        for end in range(len(words), max(0, len(words) - MAX_TRAILING_WORDS), -1):
            try:
                raw = a2b_base64("".join(words[:end]) + "==")
                found[raw] = parse(raw)
                break
            except Refused as refusal:
                reason = refusal.reason if reason is Reason.MALFORMED else reason
            except ValueError:
                pass
    if len(found) > 1:
        raise SeveralTexts(len(found))
    if not found:
        raise Refused(reason)
    return found.popitem()[1]

"""Text that people supply: reading their files, and keeping their words inert wherever we repeat them."""

from __future__ import annotations

import io
import os
import sys
import unicodedata
from contextlib import nullcontext

from tvss.config.encoding import decode_leniently, detect_encoding
from tvss.errors import TvssError

MAX_NAME = 128
MAX_REASON = 1000

_CHUNK = 1 << 20


def read_bytes(path: str, limit: int) -> bytes:
    """`-` is standard input. The memory taken follows the file's size, and not the limit."""
    data = io.BytesIO()
    try:
        size = 0 if path == "-" else os.stat(path).st_size
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            while size <= limit and (chunk := file.read(_CHUNK)):
                data.write(chunk)
                size = max(size, data.tell())
    except OSError as error:
        raise TvssError(f"cannot read {path}: {error.strerror}") from None
    if size > limit:
        raise TvssError(f"{path} is longer than {limit} bytes")
    return data.getvalue()


def read_text(path: str, limit: int) -> str:
    """For a letter, of which only some ASCII matters, so that a greeting in any code page does no harm."""
    return decode_leniently(read_bytes(path, limit))


def decode(path: str, data: bytes, encoding: str | None, cure: str) -> str:
    """Follows what the file marks, and never guesses a code page."""
    encoding = detect_encoding(data, encoding)
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except LookupError:
        raise TvssError(f"there is no encoding called {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise TvssError(f"{path}, line {line}: this is not {encoding.upper()} text; {cure}") from None


def one_line(text: str, what: str, limit: int) -> str:
    """The one spelling that we store, so that names which look alike are alike."""
    text = unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff").strip()
    if any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text):
        raise TvssError(f"the {what} {text[:limit]!r} holds a line break or a control character")
    if not 0 < len(text) <= limit:
        raise TvssError(f"the {what} must be 1 to {limit} characters long, not {len(text)}")
    return " ".join(text.split())


def clean_name(text: str) -> str:
    return one_line(text, "name", MAX_NAME)


def clean_reason(text: str) -> str:
    return one_line(text, "reason", MAX_REASON)


def printable(text: str) -> str:
    """Safe for a terminal or a log line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text

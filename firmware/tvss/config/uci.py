"""UCI text, read as OpenWrt's libuci reads it, and also as Windows editors save it. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from tvss.config.encoding import detect_encoding

MAX_BYTES = 256 * 1024

_KEYWORDS = {form: word for word in ("package", "config", "option", "list") for form in (word, word[0])}
_NAME = re.compile(r"[A-Za-z0-9_]+")
_TYPE = re.compile(r"[!-~]+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_ESCAPE = re.compile(r"\\(?:\n|(.))")
_PIECE = re.compile(
    r"""(?P<end>[\n;])
      | (?P<gap>[ \t\r\f\v]+|\#[^\n]*)
      | '(?P<single>[^']*)'
      | "(?P<double>(?:[^"\\]|\\.)*)"
      | \\(?P<escaped>.?)
      | (?P<bare>[^\s;\#'"\\]+)""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)


class UciError(ValueError):
    """A fault in UCI text. `line` counts from 1."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line
        self.cause = cause


class Option(NamedTuple):
    """An option's value, and the line that gave it."""

    value: str | list[str]
    line: int


class Section(NamedTuple):
    """One `config` block, with its options by name."""

    type: str
    name: str  # empty when the section is anonymous
    line: int
    options: dict[str, Option]


def quote(value: str) -> str:
    """`value` as one UCI word."""
    return "'" + value.replace("'", "'\\''") + "'"


def without_login(text: str) -> str:
    """A URL may hold a password. `7@41.14,-104.82` is an RSU, and holds none."""
    return re.sub(r"(?s)^(\w+://|)(?![0-9]+\s*@).*@", r"\1***@", text)


def shown(word: str) -> str:
    """A word from a file, made fit for a one-line message that anyone may read."""
    word = without_login(word)
    return repr(word if len(word) <= 60 else word[:57] + "...")


def parse(data: bytes) -> list[Section]:
    """The sections in file order. As in libuci, a name used again reopens its section."""
    sections: dict[str | int, Section] = {}
    current: Section | None = None
    for line, words in _statements(_decode(data)):
        keyword, name, value = _fields(line, words)
        if keyword == "config":
            current = sections.setdefault(value or len(sections), Section(name, value, line, {}))
            if current.type != name:
                raise UciError(line, f"the section on line {current.line} is already named {shown(value)}")
        elif keyword != "package":
            if current is None:
                raise UciError(line, f"{keyword} {shown(name)} comes before the first 'config' line")
            _store(current.options, keyword, name, value, line)
    return list(sections.values())


def _store(options: dict[str, Option], keyword: str, name: str, value: str, line: int) -> None:
    if keyword == "list":
        earlier = options[name].value if name in options else []
        items = [earlier] if isinstance(earlier, str) else earlier
        items.append(value)
        options[name] = Option(items, line)
    elif value:  # libuci passes over an empty option
        options[name] = Option(value, line)


def _fields(line: int, words: list[str]) -> tuple[str, str, str]:
    keyword = _KEYWORDS.get(words[0])
    if keyword is None:
        raise UciError(line, f"a line starts with 'config', 'option' or 'list', not {shown(words[0])}")
    name, value = [*words[1:], "", ""][:2]
    if not name:
        raise UciError(line, f"'{keyword}' needs a name after it")
    if not (_NAME if keyword in ("option", "list") else _TYPE).fullmatch(name):
        raise UciError(line, f"{shown(name)} is not a name: use letters, digits and _, then a space")
    if value == "=" and len(words) > 3:
        raise UciError(line, f"write {keyword} {name} 'VALUE', with no '='")
    if any(words[2 if keyword == "package" else 3 :]):
        raise UciError(line, f"too many words after {shown(name)}: is a quote missing?")
    if keyword == "config" and value and not _NAME.fullmatch(value):
        raise UciError(line, f"{shown(value)} is not a section name: use letters, digits and _")
    return keyword, name, value


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each statement's first line and its words, with quotes and escapes undone."""
    words: list[str] = []
    pieces: list[str] = []  # of the word being read
    plain = True  # that word has no quote or escape so far
    cut_off = False
    position, line, first_line = 0, 1, 1
    text += "\n\n"  # the second ends a last line that is continued
    while position < len(text):
        match = _PIECE.match(text, position)
        if match is None:
            raise UciError(line, f"the quote {text[position]} is never closed")
        kind = str(match.lastgroup)
        piece = match[kind]
        if kind in ("end", "gap"):
            if piece in ";\n":
                cut_off = piece == ";" and (cut_off or (plain and bool(pieces)))
            if pieces:
                words.append("".join(pieces))
            pieces, plain = [], True
            if kind == "end" and words:
                yield first_line, words
                words = []
        elif cut_off:
            raise UciError(line, "uci drops all that follows an unquoted word and ';': quote the value")
        elif (kind, piece) != ("escaped", "\n"):
            if not words and not pieces:
                first_line = line
            pieces.append(_ESCAPE.sub(r"\1", piece) if kind == "double" else piece)
            plain = plain and kind == "bare"
        line += match[0].count("\n")
        position = match.end()


def _decode(data: bytes) -> str:
    """Bytes that are not UTF-8 come through as surrogates, which do no harm in a comment."""
    if len(data) > MAX_BYTES:
        raise UciError(1, f"the file is over {MAX_BYTES // 1024} KiB, too long for a config")
    encoding = detect_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UciError(line, f"broken {encoding.upper()} text: save the file as UTF-8") from None
    text = text.replace("\r\n", "\n") if "\n" in text else text.replace("\r", "\n")
    text = re.sub("(?m)^\ufeff+", "", text)  # joined files have a mark each
    control = _CONTROL.search(text)
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise UciError(line, f"control character {control[0]!r}: save the file as plain UTF-8 text")
    return text

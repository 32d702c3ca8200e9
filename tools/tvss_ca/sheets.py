"""The rows of a CSV file or an Excel workbook, as text."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from tvss.errors import TvssError
from tvss_server.text import decode, read_bytes

MAX_FILE = 512 << 20  # a workbook's size once unpacked, too

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
HEAD = 65_536  # characters in which a CSV's header is looked for
ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Record = tuple[int, list[str]]  # the line on which a row starts, and its cells


class Sheet(NamedTuple):
    """One way to read a file: a worksheet, or a CSV split at one delimiter. Empty rows are left out."""

    title: str  # empty for a CSV
    delimiter: str  # empty for a worksheet
    head: Callable[[], Iterator[Record]]  # the first rows at least, read forgivingly
    records: Callable[[], Iterator[Record]]


class Table(NamedTuple):
    """A sheet, cut at its header."""

    titles: list[Record]
    line: int  # the header's
    header: list[str]
    body: list[Record]  # without the header, where each page repeats it
    delimiter: str

    @classmethod
    def of(cls, sheet: Sheet, header: Record) -> Table:
        table = cls([], *header, [], sheet.delimiter)
        for line, cells in sheet.records():
            if line < table.line:
                table.titles.append((line, cells))
            elif line > table.line and cells != table.header:
                table.body.append((line, cells))
        return table


def read(path: str, encoding: str | None, title: str | None) -> list[Sheet]:
    data = read_bytes(path, MAX_FILE)
    if data.startswith(OLD_OFFICE):
        raise TvssError(f"{path} is an .xls file or has a password; save it as a plain .xlsx or as CSV")
    if data.startswith(ZIP):
        return _worksheets(path, data, title)
    if title:
        raise TvssError(f"{path} is no workbook, so it has no sheet {title!r}")
    text = decode(path, data, encoding, "save it as CSV UTF-8, or give --encoding, such as cp1252")
    return splits(path, text[:HEAD], partial(_lines, text))


def splits(path: str, head: str, lines: Callable[[], Iterable[str]]) -> list[Sheet]:
    """Each way to read a CSV file that begins with `head`."""
    first = partial(_lines, head)
    return [
        Sheet("", at, partial(_split, path, first, at, False), partial(_split, path, lines, at, True))
        for at in _DELIMITERS
    ]


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _split(path: str, source: Callable[[], Iterable[str]], delimiter: str, strict: bool) -> Iterator[Record]:
    # The csv module refuses padding after a closing quote, which people do type.
    padding = "[ ]" if delimiter == "\t" else "[ \t]"
    padded = re.compile(rf'"{padding}+(?=[{re.escape(delimiter)}\r\n]|\Z)')
    lines = (padded.sub('"', line) if '"' in line else line for line in source())
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(cells := list(map(str.strip, cells))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise TvssError(f"{path}, line {line}: {error}; check its quotation marks") from None


def _unreadable(path: str, error: Exception) -> TvssError:
    return TvssError(
        f"{path} is not a whole .xlsx workbook ({type(error).__name__}); save it as one, or as CSV"
    )


def _worksheets(path: str, data: bytes, title: str | None) -> list[Sheet]:
    import openpyxl  # slow to load

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE:
            raise TvssError(f"{path} unpacks to more than {MAX_FILE} bytes")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (TvssError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise _unreadable(path, error) from None
    chosen = [s for s in book.worksheets if (s.title == title if title else s.sheet_state == "visible")]
    if not chosen:
        raise TvssError(f"{path} has no sheet {title!r}; it has {', '.join(map(repr, book.sheetnames))}")
    return [Sheet(s.title, "", partial(_rows, path, s), partial(_rows, path, s)) for s in chosen]


def _rows(path: str, worksheet: Any) -> Iterator[Record]:
    worksheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    try:
        for line, row in enumerate(worksheet.iter_rows(), 1):
            if any(cells := [_as_shown(cell) for cell in row]):
                yield line, cells
    except MemoryError:
        raise
    except Exception as error:
        raise _unreadable(path, error) from None


def _as_shown(cell: Any) -> str:
    """What the operator sees in it, though with every digit. A format can add zeros, or a hemisphere."""
    value = cell.value
    if isinstance(value, datetime.timedelta):  # as 41:52:41 becomes
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:.0f}:{seconds:.3f}"
    if isinstance(value, bool) or not isinstance(value, (int, float)):
        return "" if value is None else str(value).strip()
    if abs(value) >= 1e15:  # a spreadsheet keeps 15 digits
        return f"{value:.5E}"
    sections = cell.number_format.split(";")
    if value < 0 and len(sections) > 1:  # a negative number has a format of its own
        return f"{value:.15g}"
    unquoted = re.sub(r'\[.*?\]|[_*].|["\\]', "", sections[0])
    parts = re.fullmatch(r"(.*?)([0#][0#,]*)(?:\.[0#]+)?(?:E[+-]0+)?([^0#]*)", unquoted)
    before, digits, after = parts.groups() if parts else ("", "", "")
    return (before + f"{value:.15g}".zfill(digits.count("0")) + after).strip()

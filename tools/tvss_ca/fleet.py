"""A fleet's CSV, as spreadsheets save it. Whatever is unclear is an error that names its line."""

from __future__ import annotations

import argparse
import csv
import difflib
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.pki.region import Position
from tvss_ca.enrolment import DEFAULT_MAX_REACH, Applicant, Site
from tvss_server.service import whole_number
from tvss_server.text import clean_name, read_text

MAX_FILE = 512 << 20
MAX_TITLE_ROWS = 30
MAX_FAULTS_SHOWN = 10

_COLUMNS = {
    "name": "name",
    "request": "request",
    "latitude": "latitude",
    "lat": "latitude",
    "longitude": "longitude",
    "lon": "longitude",
    "long": "longitude",
    "lng": "longitude",
    "maxreach": "max_reach",
}
_DELIMITERS = ",;\t|"
_DEGREES = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?) ?°? ?([NSEW]?)", re.ASCII)
_MANGLED_NUMBER = re.compile(r"\d(?:[.,]\d+)?E\+\d\d")
_FOOTER = re.compile(r"(grand |sub-?)?totals?:?|\W+", re.IGNORECASE)

parse_reach = whole_number(1, 255)


class Row(NamedTuple):
    line: int
    applicant: Applicant
    request: str  # empty if the box is to get a code


def site_from(latitude: str, longitude: str, max_reach: int | None) -> Site:
    degrees = _degrees(latitude, "latitude", 90, "NS"), _degrees(longitude, "longitude", 180, "EW")
    return Site(Position.from_degrees(*degrees), max_reach or DEFAULT_MAX_REACH)


def _degrees(text: str, what: str, limit: int, sides: str) -> float:
    """A comma can only be a decimal one, since no angle reaches a thousand."""
    match = _DEGREES.fullmatch(" ".join(text.split()).upper().replace(",", ".").replace("\u2212", "-"))
    if not match or (match[2] and (match[2] not in sides or match[1][0] in "+-")):
        raise TvssError(f"the {what} {text!r} is not in decimal degrees, such as -87.6298")
    if abs(value := float(match[1])) > limit:
        raise TvssError(f"the {what} {text!r} is beyond {limit} degrees")
    return -value if match[2] == sides[1] else value


def raise_faults(path: str, faults: Sequence[tuple[int, object]]) -> None:
    if faults:
        lines = [f"{path}, line {line}: {fault}" for line, fault in faults[:MAX_FAULTS_SHOWN]]
        if len(faults) > MAX_FAULTS_SHOWN:
            lines.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more lines")
        raise TvssError("\n  ".join(["nothing was enrolled:", *lines]))


def read(path: str, role: str, encoding: str | None = None) -> list[Row]:
    text = read_text(path, MAX_FILE, encoding, "save it as CSV UTF-8, or give --encoding, such as cp1252")
    delimiter, header_line, header = _find_header(path, text)
    columns = _columns(f"{path}, line {header_line}", header, role)
    rows: list[Row] = []
    faults: list[tuple[int, object]] = []
    seen: dict[str, int] = {}
    for line, cells in _records(path, text, delimiter, strict=True):
        if line <= header_line or cells == header:
            continue
        try:
            if any(cell and not (i < len(header) and header[i]) for i, cell in enumerate(cells) if i):
                raise TvssError(f"a cell lies under no heading; quote any value that holds {delimiter!r}")
            row = _row(line, role, {name: cells[i] if i < len(cells) else "" for name, i in columns.items()})
            if (first := seen.setdefault(row.applicant.name, line)) != line:
                raise TvssError(f"the name {row.applicant.name!r} is on line {first} too")
            rows.append(row)
        except TvssError as error:
            faults.append((line, error))
    raise_faults(path, faults)
    if not rows:
        raise TvssError(f"{path} has no rows under its header on line {header_line}")
    return rows


def _records(path: str, text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it starts."""
    # The csv module refuses padding after a closing quote, which people do type.
    padding = "[ ]" if delimiter == "\t" else "[ \t]"
    text = re.sub(rf'"{padding}+(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise TvssError(f"{path}, line {line}: {error}; check its quotation marks") from None


def _heading(cell: str) -> str:
    return re.sub(r"\(.*\)|[\W_]", "", cell.casefold())


def _find_header(path: str, text: str) -> tuple[str, int, list[str]]:
    """The row with a `name` column and the most headings that we know; the first, if several tie."""
    found = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_records(path, text[:65_536], delimiter, strict=False), MAX_TITLE_ROWS):
            headings = [_heading(cell) for cell in cells]
            if "name" in headings:
                known = len({_COLUMNS[heading] for heading in headings if heading in _COLUMNS})
                found.append(((known, -line, len(cells)), (delimiter, line, cells)))
    if not found:
        raise TvssError(f"{path}, line 1: found no header row with a column called 'name'; save it as CSV")
    return max(found, key=lambda candidate: candidate[0])[1]


def _columns(where: str, header: Sequence[str], role: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, cell in enumerate(header):
        if (name := _COLUMNS.get(_heading(cell))) and columns.setdefault(name, index) != index:
            raise TvssError(f"{where}: there are two columns for {name}")
    wanted = ["request"] + ["latitude", "longitude", "max_reach"] * (role == "rsu")
    missing = [name for name in wanted if name not in columns]
    for cell in header:
        if close := difflib.get_close_matches(_heading(cell), missing, 1, 0.8):
            raise TvssError(f"{where}: is the column {cell!r} meant to be {close[0]!r}? Rename it either way")
    if "latitude" in missing or "longitude" in missing:
        raise TvssError(f"{where}: RSUs need the columns 'latitude' and 'longitude'")
    return columns


def _row(line: int, role: str, cells: Mapping[str, str]) -> Row:
    name = clean_name(cells["name"])
    if _MANGLED_NUMBER.fullmatch(name):
        raise TvssError(
            f"the name {name!r} is a number that a spreadsheet rounded; format the column as text"
        )
    if _FOOTER.fullmatch(name):
        raise TvssError(f"{name!r} looks like a footer and not a name; delete the row")
    site = None
    if role == "rsu":
        reach = re.sub(r"[.,]0{1,2}$", "", cells.get("max_reach", ""))
        try:
            site = site_from(cells["latitude"], cells["longitude"], parse_reach(reach) if reach else None)
        except argparse.ArgumentTypeError as error:
            raise TvssError(f"max_reach: {error}") from None
    return Row(line, Applicant(role, name, site), cells.get("request", ""))

"""A fleet's table, as spreadsheets save it. Whatever has two readings is an error that names its line."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_ca import coordinates, footers, header_row, headings, sheets
from tvss_ca.coordinates import LATITUDE, LONGITUDE
from tvss_ca.enrolment import DEFAULT_MAX_REACH, Applicant, Site
from tvss_ca.headings import Choices
from tvss_ca.positions import Positions
from tvss_ca.sheets import Table
from tvss_server.service import whole_number
from tvss_server.text import clean_name

MAX_FAULTS_SHOWN = 10

_MANGLED = re.compile(r"\d(?:[.,]\d+)?E\+\d\d|\d{4}-\d\d-\d\d 00:00:00|#[A-Z/0]+[!?]|#N/A|#{3,}")

Note = tuple[int, object]  # a line, and what is to be said of it

parse_reach = whole_number(1, 255)


class Row(NamedTuple):
    """One box of the table."""

    line: int
    applicant: Applicant
    request: str  # empty if the box is to get a code
    carried: Sequence[tuple[str, str]] = ()  # the heading and the text of each column that holds no field


class Faults(TvssError):
    """What is wrong with a table's rows. Each fault starts a line, so the caller can say what follows."""


class NoRows(TvssError):
    """The table is a header and nothing more."""


def site_from(latitude: str, longitude: str, max_reach: int | None) -> Site:
    angles = coordinates.degrees(latitude, LATITUDE), coordinates.degrees(longitude, LONGITUDE)
    return Site(coordinates.position(*angles), max_reach or DEFAULT_MAX_REACH)


def by_line(path: str, notes: Sequence[Note]) -> list[str]:
    lines = [f"{path}, line {line}: {note}" for line, note in notes[:MAX_FAULTS_SHOWN]]
    return lines + [f"and {len(notes) - len(lines)} more lines"] * (len(notes) > len(lines))


def raise_faults(path: str, faults: Sequence[Note]) -> None:
    if faults:
        raise Faults("\n  ".join(["", *by_line(path, faults)]))


def read(
    path: str,
    role: str,
    encoding: str | None = None,
    choices: Choices | None = None,
    title: str | None = None,
    warnings: list[Note] | None = None,
) -> list[Row]:
    """`warnings` gains each second reading that is too unlikely to stop for."""
    choices = choices or Choices()
    table = Table.of(*header_row.find(path, sheets.read(path, encoding, title), role, choices))
    try:
        reader = _Reader(table, role, choices)
    except TvssError as error:
        raise TvssError(f"{path}, line {table.line}: {error}") from None
    faults: list[Note] = []
    for line, cells in table.body:
        try:
            reader.add(line, cells)
        except TvssError as error:
            faults.append((line, str(error)))
    doubts = reader.positions.doubts() if reader.positions else []
    raise_faults(path, faults or [(doubt.line, doubt.text) for doubt in doubts if doubt.stops])
    if not reader.rows:
        raise NoRows(f"{path} has no rows under its header on line {table.line}")
    if warnings is not None:
        warnings += [(doubt.line, doubt.text) for doubt in doubts]
    return list(reader.rows.values())


class _Reader:
    """Reads the rows under one header."""

    def __init__(self, table: Table, role: str, choices: Choices) -> None:
        self._table, self._role = table, role
        self._kept = set(map(clean_name, choices.kept))
        columns = headings.columns(table.header, role, choices)
        self.positions = Positions(table, columns, choices) if role == "rsu" else None
        self._columns = self.positions.columns if self.positions else columns
        self._carried = headings.unknown(table.header, self._columns, choices)
        self.rows: dict[str, Row] = {}  # by name

    def add(self, line: int, cells: list[str]) -> None:
        header, delimiter = self._table.header, self._table.delimiter
        if any(cell and not (at < len(header) and header[at]) for at, cell in enumerate(cells) if at):
            cure = f"quote any value that holds {delimiter!r}" if delimiter else "add one"
            raise TvssError(f"a cell lies under no heading; {cure}")
        cells = cells + [""] * (len(header) - len(cells))
        name, request = clean_name(self._cell(cells, "name")), self._cell(cells, "request")
        if _MANGLED.fullmatch(name) and name not in self._kept:
            raise TvssError(
                f"the name {name!r} is one that a spreadsheet rounded or changed; format the column as text"
            )
        is_suspect = footers.is_worded_as_one(name) and not request and name not in self._kept
        footer = f"{name!r} looks like a footer and not a name; delete the row, or give --keep {name!r}"
        try:
            site = self._site(line, cells)
        except TvssError as error:
            raise TvssError(f"{footer}. As a pole's row: {error}" if is_suspect else str(error)) from None
        if is_suspect and self._is_footer(name, site, line, cells):
            raise TvssError(footer)
        if name in self.rows:
            raise TvssError(f"the name {name!r} is on line {self.rows[name].line} too")
        carried = [(header[at], cells[at]) for at in self._carried]
        self.rows[name] = Row(line, Applicant(self._role, name, site), request, carried)

    def _cell(self, cells: Sequence[str], field: str) -> str:
        return "".join(cells[self._columns[field] :][:1]) if field in self._columns else ""

    def _site(self, line: int, cells: list[str]) -> Site | None:
        if not self.positions:
            return None
        reach = re.sub(r"[.,]0{1,2}$", "", self._cell(cells, "max_reach"))
        try:
            max_reach = parse_reach(reach) if reach else DEFAULT_MAX_REACH
        except argparse.ArgumentTypeError as error:
            raise TvssError(f"max_reach: {error}") from None
        return Site(self.positions.read(line, cells), max_reach)

    def _is_footer(self, name: str, site: Site | None, line: int, cells: Sequence[str]) -> bool:
        is_last = line == self._table.body[-1][0]
        if site:
            above = (row.applicant.site for row in (self.rows.values() if is_last else ()))
            return footers.ends_poles(name, site.position, [each.position for each in above if each])
        return footers.ends_vehicles(name, [cells[at] for at in self._carried], len(self.rows), is_last)

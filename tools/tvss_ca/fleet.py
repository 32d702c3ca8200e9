"""A fleet's table, as spreadsheets save it. Whatever is unclear is an error that names its line."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_ca import coordinates, headings, sheets
from tvss_ca.coordinates import AXES, LATITUDE, LONGITUDE, Axis
from tvss_ca.enrolment import DEFAULT_MAX_REACH, Applicant, Site
from tvss_ca.headings import Choices
from tvss_ca.sheets import Record, Sheet
from tvss_server.service import whole_number
from tvss_server.text import clean_name

MAX_TITLE_ROWS = 30
MAX_FAULTS_SHOWN = 10

_MANGLED = re.compile(r"\d(?:[.,]\d+)?E\+\d\d|\d{4}-\d\d-\d\d 00:00:00|#[A-Z/0]+[!?]|#N/A|#{3,}")
_COUNTED = r"(vehicle|rsu|obu|pole|unit|site|row|record|item|entrie|result|boxe|van|car|truck|buse)s"
_TOTAL = "totals?|count|sum|summe|gesamt"
_FILLER = r"grand|sub(total)?|number|no|of|in|the|all|fleet|(vehicle|rsu|row|record)(?=\ count)"
# A total is told by having no other word, so that `Total Energies 7` stays a name.
_FOOTER = re.compile(
    rf"""(?=.*({_TOTAL}|{_COUNTED})\b)([\W\d]|\b({_TOTAL}|{_COUNTED}|{_FILLER})\b)+([:=].*|\ 1\ \w+)?
      |\(?\d[\d,.]*\ {_COUNTED}\ (in\ )?\w+\)?|1\ (vehicle|rsu|row)|number\ ?[:=].*
      |(generated|exported|printed|created|last\ updated)(:|\ on|\ at|\ by|\ from|\ \d).*|(notes?|source):.*
      |page\ \d+(\ of\ \d+)?|\W*end\ of\ \w+\W*|\W+""",
    re.IGNORECASE | re.VERBOSE,
)
_WHOLE = re.compile(r"[+\-\u2212]?\d+")
_NUMERIC = re.compile(r"[+\-\u2212]?\d+(\.\d+)?°? ?[NSEW]?")

parse_reach = whole_number(1, 255)


class Row(NamedTuple):
    """One box of the table."""

    line: int
    applicant: Applicant
    request: str  # empty if the box is to get a code


def site_from(latitude: str, longitude: str, max_reach: int | None) -> Site:
    angles = coordinates.degrees(latitude, LATITUDE), coordinates.degrees(longitude, LONGITUDE)
    return Site(coordinates.position(*angles), max_reach or DEFAULT_MAX_REACH)


def by_line(path: str, notes: Sequence[tuple[int, object]]) -> list[str]:
    lines = [f"{path}, line {line}: {note}" for line, note in notes[:MAX_FAULTS_SHOWN]]
    return lines + [f"and {len(notes) - len(lines)} more lines"] * (len(notes) > len(lines))


def raise_faults(path: str, faults: Sequence[tuple[int, object]]) -> None:
    if faults:
        raise TvssError("\n  ".join(["nothing was enrolled:", *by_line(path, faults)]))


def read(
    path: str,
    role: str,
    encoding: str | None = None,
    choices: Choices | None = None,
    title: str | None = None,
) -> list[Row]:
    choices = choices or Choices()
    sheet, (header_line, header) = _find_header(path, sheets.read(path, encoding, title), choices)
    try:
        table = _Table(sheet, (header_line, header), role, choices)
    except TvssError as error:
        raise TvssError(f"{path}, line {header_line}: {error}") from None
    rows: list[Row] = []
    faults: list[tuple[int, object]] = []
    seen: dict[str, int] = {}
    for line, cells in table.body():
        try:
            row = table.row(line, cells)
            if (first := seen.setdefault(row.applicant.name, line)) != line:
                raise TvssError(f"the name {row.applicant.name!r} is on line {first} too")
            rows.append(row)
        except TvssError as error:
            faults.append((line, str(error)))
    raise_faults(path, faults)
    if not rows:
        raise TvssError(f"{path} has no rows under its header on line {header_line}")
    raise_faults(path, table.doubts())
    return rows


def _find_header(path: str, ways: Sequence[Sheet], choices: Choices) -> tuple[Sheet, Record]:
    """The row that is most like a header; the first, if several tie."""
    found = [
        ((likeness, -line, len(cells)), sheet, (line, cells))
        for sheet in ways
        for line, cells in islice(sheet.head(), MAX_TITLE_ROWS)
        if (likeness := headings.likeness(cells, choices))
    ]
    if not found:
        name = choices.named.get("name", "name")
        raise TvssError(
            f"{path}, line 1: found no header row with a column called {name!r};"
            " --column name=HEADING names another"
        )
    if len(titles := dict.fromkeys(sheet.title for _, sheet, _ in found)) > 1:
        raise TvssError(f"{path} has tables on the sheets {', '.join(map(repr, titles))}; give --sheet")
    return max(found, key=lambda candidate: candidate[0])[1:]


class _Table:
    """Reads the rows under one header, and watches for a hemisphere that is given in some other place."""

    def __init__(self, sheet: Sheet, header: Record, role: str, choices: Choices) -> None:
        self._sheet, self._role = sheet, role
        self._line, self._header = header
        self._columns = headings.columns(self._header, role, choices)
        self._stated = {
            axis: headings.hemisphere_of(self._header[self._columns[axis.name]], axis)
            if axis.name in self._columns
            else headings.hemisphere_of_pair(self._heading("position"), axis)
            for axis in AXES
        }
        self._bare: set[Axis] = set()  # those for which some row was taken as north or east unsaid
        self._titles: list[Record] = []
        self._coded: set[int] = set()  # columns with other letters, in which S or W is a code too
        # For each other column, the first line of each cell that names a hemisphere.
        self._others: dict[int, dict[str, int]] = {
            at: {}
            for at, heading in enumerate(self._header if role == "rsu" else ())
            if at not in self._columns.values() and not headings.is_ignored(heading, choices)
        }

    def body(self) -> Iterator[Record]:
        for line, cells in self._sheet.records():
            if line < self._line:
                self._titles.append((line, cells))
            elif line > self._line and cells != self._header:
                yield line, cells

    def row(self, line: int, cells: list[str]) -> Row:
        header = self._header
        if any(cell and not (at < len(header) and header[at]) for at, cell in enumerate(cells) if at):
            cure = (
                f"quote any value that holds {self._sheet.delimiter!r}"
                if self._sheet.delimiter
                else "add one"
            )
            raise TvssError(f"a cell lies under no heading; {cure}")
        cells = cells + [""] * (len(header) + 1 - len(cells))
        name, request = clean_name(self._cell(cells, "name")), self._cell(cells, "request")
        if _MANGLED.fullmatch(name):
            raise TvssError(
                f"the name {name!r} is one that a spreadsheet rounded or changed; format the column as text"
            )
        if _FOOTER.fullmatch(name) and not request:
            raise TvssError(f"{name!r} looks like a footer and not a name; delete the row")
        site = self._site(line, cells) if self._role == "rsu" else None
        return Row(line, Applicant(self._role, name, site), request)

    def doubts(self) -> list[tuple[int, object]]:
        """Call it after the last row."""
        found: list[tuple[int, object]] = []
        for axis in sorted(self._bare):
            for at, lines in self._others.items():
                said = [
                    (line, headings.hemispheres_in_cell(cell))
                    for cell, line in lines.items()
                    if len(cell) > 2 or at not in self._coded
                ]
                # A column that holds both S and W is rather a direction of travel.
                is_of_axis = all(sides.intersection(axis.sides) for _, sides in said)
                if is_of_axis and (negative := [line for line, sides in said if axis.negative in sides]):
                    cure = headings.cure(f"{axis.name}_hemisphere", self._header[at])
                    found.append((negative[0], f"is the column {self._header[at]!r} a hemisphere? {cure}"))
            for line, cells in self._titles:
                title = " ".join(cells)
                about_angles = re.search(r"(?i)\b(lat|lon|lng|coord|degree|hemisph|position)|°", title)
                is_named = axis.negative in headings.sides_in(title) and (about_angles or cells[0] == "")
                if is_named or headings.notes_negative(":".join(c.rstrip(":") for c in cells if c), axis):
                    cure = f"write ({axis.negative}) in its heading, or delete this line"
                    found.append((line, f"this may say that each {axis.name} is {axis.negative}; {cure}"))
        return found

    def _heading(self, field: str) -> str:
        return self._header[self._columns[field]] if field in self._columns else ""

    def _cell(self, cells: Sequence[str], field: str) -> str:
        return cells[self._columns[field]] if field in self._columns else ""

    def _site(self, line: int, cells: Sequence[str]) -> Site:
        reach = re.sub(r"[.,]0{1,2}$", "", self._cell(cells, "max_reach"))
        try:
            max_reach = parse_reach(reach) if reach else DEFAULT_MAX_REACH
        except argparse.ArgumentTypeError as error:
            raise TvssError(f"max_reach: {error}") from None
        if "position" in self._columns:
            swapped = headings.is_longitude_first(self._heading("position"))
            texts = coordinates.split_pair(self._cell(cells, "position"), swapped)
        else:
            self._check_commas(cells)
            texts = self._joined(cells, LATITUDE), self._joined(cells, LONGITUDE)
        for at in [at for at in self._others if cells[at]]:
            if headings.hemispheres_in_cell(cells[at]):
                self._others[at].setdefault(cells[at], line)
            elif re.fullmatch(r"(?i)(?!no|na|ok)[a-z]\w?", cells[at]):
                self._coded.add(at)
        angles = (self._angle(cells, text, axis) for text, axis in zip(texts, AXES))
        return Site(coordinates.position(*angles), max_reach)

    def _joined(self, cells: Sequence[str], axis: Axis) -> str:
        """Minutes and seconds may have columns of their own."""
        whole, minutes, seconds = (self._cell(cells, axis.name + p) for p in ("", "_minutes", "_seconds"))
        parts = [part.rstrip("°'\" ") for part in (whole, minutes or "0", seconds) if part]
        return ":".join(parts) if minutes or seconds else whole

    def _angle(self, cells: Sequence[str], text: str, axis: Axis) -> float:
        stated = self._stated[axis] | _hemispheres(self._cell(cells, f"{axis.name}_hemisphere"))
        stated |= _hemispheres(self._cell(cells, "hemisphere")).intersection(axis.sides)
        if not stated and coordinates.is_bare(text):
            if f"{axis.name}_hemisphere" in self._columns:
                raise TvssError(f"the {axis.name}'s hemisphere is empty")
            self._bare.add(axis)
        angle = coordinates.degrees(text, axis, stated)
        for at in self._others if angle > 0 else ():
            heading, cell = self._header[at], cells[at]
            if headings.flags_negative(heading, cell, axis) or headings.notes_negative(cell, axis):
                raise TvssError(
                    f"{cell!r} under {heading!r} may say that the {axis.name} is {axis.negative};"
                    f" put any sign in the number itself, and give --ignore {heading!r}"
                )
        return angle

    def _check_commas(self, cells: Sequence[str]) -> None:
        """An unquoted 48,85 is two cells, and pushes a number into the column after the coordinates."""
        if self._sheet.delimiter != "," or "latitude_minutes" in self._columns:
            return
        places = [self._columns[axis.name] for axis in AXES]
        for at in places:
            after = at + 1 if at + 1 not in places else max(places) + 1
            if _WHOLE.fullmatch(cells[at]) and _NUMERIC.fullmatch(cells[after]):
                raise TvssError(
                    f"the whole degree {cells[at]!r} may be half of a number with a decimal comma;"
                    f" quote such numbers, or write {cells[at]}.0"
                )


def _hemispheres(cell: str) -> set[str]:
    sides = headings.hemispheres_in_cell(cell) or headings.sides_in(cell)
    if cell and not sides:
        raise TvssError(f"the hemisphere {cell!r} is none of N, S, E and W")
    return sides

"""Which row of a file is its header: titles may stand above it, and a value may read like a heading."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_ca import headings
from tvss_ca.headings import Choices, key
from tvss_ca.sheets import Record, Sheet

MAX_TITLE_ROWS = 30

# Each may head the names, or say what kind of thing a row is.
_KINDS = re.compile("rsu|obu|vehicle|pole|site|unit|label")
_FAMILIAR = re.compile(
    "request|type|kind|class|category|make|model|year|colou?r|driver|owner|status|notes?|comments?|description"
    "|lat(itude)?|lon(g|gitude)?|lng"
)


class _Candidate(NamedTuple):
    """A row in which some cell could head the names. The greater of two is the likelier header."""

    fields: int
    spans_next_row: bool  # a title is narrower than its table
    familiar: int  # headings that could hardly be values
    is_sure: bool  # whether the heading of the names is one of those
    name_fit: int
    earliness: int
    width: int


def find(path: str, ways: Sequence[Sheet], role: str, choices: Choices) -> tuple[Sheet, Record]:
    found = [
        (candidate, sheet, rows, at)
        for sheet in ways
        for rows in [list(islice(sheet.head(), MAX_TITLE_ROWS + 1))]
        for candidate, at in _candidates(rows, role, choices)
    ]
    if not found:
        name = choices.named.get("name", "name")
        raise TvssError(
            f"{path}, line 1: found no header row with a column called {name!r};"
            " --column name=HEADING names another"
        )
    if len(titles := dict.fromkeys(sheet.title for _, sheet, _, _ in found)) > 1:
        raise TvssError(f"{path} has tables on the sheets {', '.join(map(repr, titles))}; give --sheet")
    best, sheet, rows, at = max(found, key=lambda each: each[0])
    if at and best.fields == 1 and not best.familiar and not best.is_sure:
        _refuse_if_under_a_header(path, rows[:at], rows[at], choices)
    return sheet, rows[at]


def _candidates(rows: Sequence[Record], role: str, choices: Choices) -> Iterator[tuple[_Candidate, int]]:
    for at, (line, cells) in enumerate(rows[:MAX_TITLE_ROWS]):
        rank, names = headings.candidates(cells, "name", choices)
        if not names:
            continue
        is_sure = "name" in choices.named or not _KINDS.fullmatch(key(cells[names[0]]))
        telling = [field for field in headings.fields_of(role) if field != "request"]  # that may be a status
        fields = sum(bool(headings.candidates(cells, field, choices)[1]) for field in telling)
        below = [other for _, other in rows[at + 1 :] if other != cells]
        if fields == 1 and "name" not in choices.named:
            may_be_data = not is_sure or any(_width(above) >= _width(cells) for _, above in rows[:at])
            if may_be_data and _is_like(cells, below, names[0]):
                continue
        spans = not below or _width(cells) >= _width(below[0])
        familiar = sum(map(_is_familiar, cells))
        yield _Candidate(fields, spans, familiar, is_sure, -rank, -line, len(cells)), at


def _width(cells: Sequence[str]) -> int:
    return max(at for at, cell in enumerate(cells, 1) if cell)


def _is_familiar(cell: str) -> bool:
    is_name = bool(headings.candidates([cell], "name", Choices())[1]) and not _KINDS.fullmatch(key(cell))
    return is_name or bool(_FAMILIAR.fullmatch(key(cell)))


def _is_like(cells: Sequence[str], below: Sequence[Sequence[str]], name: int) -> bool:
    """Whether a cell has the form of a plate or a number under it, or its word for the names comes again."""

    def form(cell: str) -> str:
        return re.sub(r"\d+", "9", re.sub(r"[^\W\d]", "a", cell))

    numbered = [at for at, cell in enumerate(cells) if re.search(r"\d", re.sub(r"\b(19|20)\d\d\b", "", cell))]
    is_plain = not any(map(_is_familiar, cells))
    return any(
        (is_plain and other[name : name + 1] == [cells[name]])
        or any(at < len(other) and form(other[at]) == form(cells[at]) for at in numbered)
        for other in below
    )


def _refuse_if_under_a_header(path: str, above: Sequence[Record], row: Record, choices: Choices) -> None:
    """Under `Call sign,Type`, the row `Alpha,Vehicle` has two readings."""
    (line_above, titles), (line, cells) = above[-1], row
    at = headings.candidates(cells, "name", choices)[1][0]
    is_in_a_table = line == line_above + 1 or sum(_width(each) == _width(cells) for _, each in above) > 1
    if is_in_a_table and _width(titles) >= _width(cells) > 1 and (at or _is_familiar(titles[0])):
        raise TvssError(
            f"{path}, line {line}: is {cells[at]!r} a heading, or a value under {titles[at]!r}?"
            " Give --column name=HEADING for the column of names"
        )

"""Where each pole of a table stands. The whole table is the evidence for how any one row is meant."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.pki.region import Position
from tvss_ca import coordinates, headings, hemispheres
from tvss_ca.coordinates import AXES, LATITUDE, LONGITUDE, Axis, Region
from tvss_ca.headings import Choices
from tvss_ca.hemispheres import Hint
from tvss_ca.sheets import Table

_ORDER_CURE = "give --order lat,lon or --order lon,lat"
# A heading and a notation that both belong to a format in which the longitude comes first.
_GIS_PAIR = re.compile(r"(wkt|geometry|geom|thegeom):(\[.*\]|\(?[-\d.]+ [-\d.]+\)?)")
_MINUTES_OR_SECONDS = re.compile("(min|sec|minute|second)s?")


class Doubt(NamedTuple):
    """A second way to read a line. The import stops if it is as good as the first, and otherwise warns."""

    line: int
    text: str
    stops: bool


class _Pole(NamedTuple):
    line: int
    cells: list[str]
    position: Position
    unsigned: set[Axis]  # those that were taken as north or east, unsaid


class Positions:
    """Give `read` each row, and then ask for the `doubts`."""

    def __init__(self, table: Table, columns: dict[str, int], choices: Choices) -> None:
        self._table, self._choices = table, choices
        self.columns = dict(columns)
        self._poles: list[_Pole] = []
        self._order_doubts: list[Doubt] = []
        self._longitude_first = "position" in columns and self._choose_order()
        self._signs = {axis: set[bool]() for axis in AXES}  # whether its angles have a minus
        for _, cells in table.body:
            with suppress(TvssError):
                for axis, text in zip(AXES, self._texts(cells)):
                    self._signs[axis].update([coordinates.has_minus(text)] if text else [])
        self._is_signed = any(True in signs for signs in self._signs.values())
        self._stated = {axis: self._stated_by_heading(axis) for axis in AXES}
        self._drop_false_parts()

    def read(self, line: int, cells: list[str]) -> Position:
        angles, unsigned = [], set()
        for axis, text in zip(AXES, self._texts(cells)):
            minutes, seconds = (self._cell(cells, axis.name + part) for part in ("_minutes", "_seconds"))
            if minutes or seconds:
                text = ":".join(part.rstrip("°'\" ") for part in (text, minutes or "0", seconds) if part)
            stated = self._stated[axis] | hemispheres.of_column(self._cell(cells, f"{axis.name}_hemisphere"))
            stated |= hemispheres.of_column(self._cell(cells, "hemisphere")).intersection(axis.sides)
            if coordinates.has_minus(text) and not self._stated[axis]:
                stated.discard(axis.negative)  # the row says it twice
            if not stated and coordinates.is_bare(text):
                if f"{axis.name}_hemisphere" in self.columns and not self._is_signed:
                    raise TvssError(f"the {axis.name}'s hemisphere is empty")
                unsigned.add(axis)
            angles.append(coordinates.degrees(text, axis, stated))
        self._poles.append(_Pole(line, cells, coordinates.position(*angles), unsigned))
        return self._poles[-1].position

    def doubts(self) -> list[Doubt]:
        found = [*self._order_doubts, *self._stray_commas()]
        for axis in AXES:
            if any(axis in pole.unsigned for pole in self._poles):
                found += self._sides_in_titles(axis)
                for at in self._others():
                    found += self._sides_in_column(at, axis)
        return sorted(dict.fromkeys(found))

    def _heading(self, field: str) -> str:
        return self._cell(self._table.header, field)

    def _cell(self, cells: Sequence[str], field: str) -> str:
        at = self.columns.get(field, len(cells))
        return cells[at] if at < len(cells) else ""

    def _others(self) -> list[int]:
        return headings.unknown(self._table.header, self.columns, self._choices)

    def _texts(self, cells: Sequence[str]) -> tuple[str, str]:
        if "position" in self.columns:
            return coordinates.split_pair(self._cell(cells, "position"), self._longitude_first)
        return self._cell(cells, LATITUDE.name), self._cell(cells, LONGITUDE.name)

    def _choose_order(self) -> bool:
        """Whether the longitude comes first, in those pairs that do not tell."""
        heading = self._heading("position")
        for said in (self._choices.longitude_first, headings.says_longitude_first(heading)):
            if said is not None:
                return said
        pairs = {}
        for line, cells in self._table.body:
            with suppress(TvssError):
                cell = self._cell(cells, "position")
                if (pair := coordinates.pair(cell)).longitude_first is None:
                    pairs[line, cell] = [coordinates.size(half) > LATITUDE.limit for half in pair[:2]]
        if not pairs or any(any(beyond) for beyond in pairs.values()):
            # One latitude that is mistyped must not turn the other rows round.
            return sum(first - (not first) for first, _ in pairs.values()) > 0
        line, cell = next(iter(pairs))
        if _GIS_PAIR.fullmatch(f"{headings.key(heading)}:{cell}"):
            text = f"GeoJSON and WKT put the longitude first, and people the latitude. Which is {cell!r}?"
            self._order_doubts = [Doubt(line, f"{text} To say, {_ORDER_CURE}", True)]
        else:
            text = f"{cell!r} is read with the latitude first, though nothing gives the order; {_ORDER_CURE}"
            self._order_doubts = [Doubt(line, text, False)]
        return False

    def _stated_by_heading(self, axis: Axis) -> set[str]:
        if self._signs[axis] == {True} and axis.negative in hemispheres.sides_in(self._heading(axis.name)):
            return set()  # the heading only repeats what every sign says
        if axis.name in self.columns:
            return hemispheres.of_heading(self._heading(axis.name), axis)
        return hemispheres.of_pair_heading(self._heading("position"), axis)

    def _drop_false_parts(self) -> None:
        """Only whole degrees have minutes, and beside signed numbers `N/S` may be a side of the road."""
        body = [cells for _, cells in self._table.body]
        for axis in AXES:
            is_decimal = any(re.search(r"[.,]\d", self._cell(cells, axis.name)) for cells in body)
            false = [f"{axis.name}_minutes", f"{axis.name}_seconds"] * is_decimal
            if not self._may_be_hemispheres(body, axis):
                false.append(f"{axis.name}_hemisphere")
            for field in set(false).difference(self._choices.named):
                self.columns.pop(field, None)
        if all(coordinates.is_whole(self._cell(cells, axis.name)) for cells in body for axis in AXES):
            for heading in (self._table.header[at] for at in self._others()):
                if _MINUTES_OR_SECONDS.fullmatch(headings.key(heading)):
                    cure = headings.cure("FIELD", heading)
                    raise TvssError(f"is the column {heading!r} part of an angle? {cure}")

    def _may_be_hemispheres(self, body: Sequence[Sequence[str]], axis: Axis) -> bool:
        """Not if it holds other words. Nor if its sides deny a sign, or would part neighbours."""
        field = f"{axis.name}_hemisphere"
        rows = [
            (self._cell(cells, axis.name), side)
            for cells in body
            for side in hemispheres.sides_in(self._cell(cells, field))
        ]
        if not self._is_signed:
            return bool(rows) or not any(re.search(r"[^\W\d]{2}", self._cell(cells, field)) for cells in body)
        if not rows or any(coordinates.has_minus(text) and side == axis.positive for text, side in rows):
            return False
        north, south = ({int(coordinates.size(text)) for text, said in rows if said == s} for s in axis.sides)
        return max(north & south, default=0) <= coordinates.STRADDLED

    def _sides_in_titles(self, axis: Axis) -> Iterator[Doubt]:
        for line, cells in self._table.titles:
            over = self._cell(cells, axis.name) or self._cell(cells, "position")
            hint = hemispheres.in_text(": ".join(cell.rstrip(":") for cell in cells if cell), axis)
            if not cells[0] and axis.negative in hemispheres.compass(over):
                hint = Hint.STATED
            if hint is Hint.STATED or (hint and not self._is_signed):
                cure = f"write ({axis.negative}) in its heading, or delete this line"
                text = f"this may say that each {axis.name} is {axis.negative}; {cure}"
                yield Doubt(line, text, hint > Hint.LOOSE)

    def _sides_in_column(self, at: int, axis: Axis) -> Iterator[Doubt]:
        heading = self._table.header[at]
        cells = [(pole, "".join(pole.cells[at : at + 1])) for pole in self._poles]
        if not any(cell for _, cell in cells):
            return
        hints = [(pole, cell, hemispheres.in_cell(heading, cell, axis)) for pole, cell in cells]
        hinted = [(pole, cell, hint) for pole, cell, hint in hints if hint and axis in pole.unsigned]
        if not hinted:
            return
        first, cell, hint = max(hinted, key=lambda each: each[2])
        rest = [p for p, said, h in hints if not h and (hint > Hint.LOOSE or hemispheres.compass(said))]
        is_real = not self._is_signed and not _would_part([pole for pole, _, _ in hinted], rest, axis)
        if is_real or hint > Hint.LOOSE:
            text = (
                f"{cell!r} under {heading!r} may say that the {axis.name} is {axis.negative};"
                f" put any sign in the number itself, and give --ignore {heading!r}"
            )
            yield Doubt(first.line, text, hint is Hint.STATED or (hint is Hint.FLAG and is_real))

    def _stray_commas(self) -> Iterator[Doubt]:
        """An unquoted comma, in 48,85 or in a name, moves every later cell to the right."""
        if self._table.delimiter != "," or "position" in self.columns or "latitude_minutes" in self.columns:
            return
        width = max(len(self._table.header), min((len(pole.cells) for pole in self._poles), default=0))
        rivals = [(pole, self._rival(pole.cells, len(pole.cells) > width)) for pole in self._poles]
        # Where a known field follows, the cells of a full row are likelier to be what their headings say.
        is_next_known = max(self.columns[axis.name] for axis in AXES) + 1 in self.columns.values()
        sure = [pole.position for pole, rival in rivals if not rival]
        region = Region(sure)
        for pole, rival in rivals:
            if rival and (not sure or rival in region):
                whole = next(filter(coordinates.is_whole, self._texts(pole.cells)))
                text = (
                    f"the whole degree {whole!r} may be part of a name, or of a number with a decimal comma;"
                    f" quote such values, or write {whole}.0"
                )
                yield Doubt(pole.line, text, bool(sure) or not is_next_known or len(pole.cells) > width)

    def _rival(self, cells: Sequence[str], is_too_long: bool) -> Position | None:
        """The position that the row has if its commas were not all meant to part cells."""
        places = [self.columns[axis.name] for axis in AXES]
        if abs(places[0] - places[1]) != 1 or not any(coordinates.is_whole(cells[at]) for at in places):
            return None
        text, whole, decimal = ",".join(cells[min(places) :]) + ",", r"[+\-\u2212]?\d+", r"\d+°? ?[NSEW]?"
        commas, point = f"({whole},{decimal})", rf"({whole}\.{decimal})"
        forms = [f"{commas},{commas},", f"{whole},{point},{point},"]
        if is_too_long:  # nobody mixes points and commas without some sign of it
            forms += [f"{point},{commas},", f"{commas},{point},"]
        for found in filter(None, (re.match(form, text) for form in forms)):
            texts = found.groups()[:: 1 if places[0] < places[1] else -1]
            with suppress(TvssError):
                return coordinates.position(*map(coordinates.degrees, texts, AXES))
        return None


def _would_part(moved: Sequence[_Pole], rest: Sequence[_Pole], axis: Axis) -> bool:
    """Whether a minus sign would take each of these poles from among the rest to somewhere far from them."""
    region = Region(pole.position for pole in rest)
    return all(
        place in region and place._replace(**{axis.name: -getattr(place, axis.name)}) not in region
        for place in (pole.position for pole in moved)
    )

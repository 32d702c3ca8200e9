"""Tracks in a CSV file or a workbook, a row to each point. Headings are read as the CA's import does."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_ca import coordinates, headings, hemispheres
from tvss_ca.coordinates import AXES
from tvss_ca.header_row import MAX_TITLE_ROWS
from tvss_ca.sheets import Sheet
from tvss_lab.plan.spool import Spool
from tvss_lab.plan.sumo import IN_DEGREES
from tvss_lab.plan.times import Clock

FIELDS = ("vehicle", "time", "date", "latitude", "longitude", "position")

_ZONE = "(?:utc|gmt|local|unix|epoch|iso|gps|fix|event|device|s|sec|seconds|ms)*"
# Tried before the import's own patterns. A bare `id` comes late in those, since it may number the rows.
_PATTERNS = {
    "vehicle": (
        "vehicle(?:id|name|no|number)?",
        "(?:veh|van|car|truck|bus|taxi|cab|device|tracker|track|trip)(?:id|name|no|number)?|imei",
    ),
    "time": (
        f"{_ZONE}(?:datetime|dateandtime|timestamp){_ZONE}",
        f"{_ZONE}(?:timestep)?time(?:ofday)?{_ZONE}",
        "t|ts|utc|epoch|seconds|timestep|when|(?:recorded|logged|created)(?:at)?",
    ),
    "date": (f"{_ZONE}date{_ZONE}|day",),
    "latitude": ("vehicley",),
    "longitude": ("vehiclex",),
}
_SIDES = ("latitude_hemisphere", "longitude_hemisphere")
_NO_VALUE = re.compile(r"(?i)|-+|nan|null|none|#?n/?a")


class Layout(NamedTuple):
    """What the user has said of the tracks' tables."""

    named: Mapping[str, str] = {}  # a heading, by field
    day_first: bool | None = None


def read(path: str, ways: Sequence[Sheet], file_name: str, layout: Layout, spool: Spool) -> None:
    """With no column of vehicles, the file is one vehicle."""
    sheet, header_line, header = _find_header(path, ways, layout)
    line = header_line
    try:
        columns = _columns(header, layout)
        time_in, place_in = _time_reader(columns), _place_reader(header, columns)
        width, vehicle_at, add = len(header), columns.get("vehicle"), spool.add
        every_time = lambda: (time_in(cells + [""] * width) for _, cells in sheet.records())  # noqa: E731
        seconds = Clock(layout.day_first, every_time).seconds
        for line, cells in sheet.records():
            if line <= header_line or cells == header:
                continue
            if len(cells) != width:
                if any(cells[width:]):
                    raise TvssError(f"a cell lies under no heading; quote any value with {sheet.delimiter!r}")
                cells += [""] * (width - len(cells))
            vehicle, time = file_name if vehicle_at is None else cells[vehicle_at], seconds(time_in(cells))
            if not vehicle:
                raise TvssError("the vehicle's cell is empty")
            add(vehicle, time, *place_in(cells))
    except TvssError as error:
        is_placed = str(error).startswith(f"{path}, line")
        raise TvssError(str(error) if is_placed else f"{path}, line {line}: {error}") from None


def _fits(header: Sequence[str], field: str, layout: Layout) -> list[int]:
    choices = headings.Choices(layout.named)
    if field in layout.named:
        return headings.candidates(header, field, choices)[1]
    for pattern in _PATTERNS.get(field, ()):
        if found := [at for at, text in enumerate(header) if re.fullmatch(pattern, headings.key(text)[:40])]:
            return found
    shared = "name" if field == "vehicle" else field
    return headings.candidates(header, shared, choices)[1] if shared in headings.FIELDS else []


def _find_header(path: str, ways: Sequence[Sheet], layout: Layout) -> tuple[Sheet, int, list[str]]:
    rows = [(sheet, *record) for sheet in ways for record in islice(sheet.head(), MAX_TITLE_ROWS)]
    known = [sum(bool(_fits(cells, field, layout)) for field in FIELDS) for _, _, cells in rows]
    if max(known, default=0) < 2:
        raise TvssError(
            f"{path} is not GPX or SUMO's floating car data, and has no header row such as"
            " vehicle,time,latitude,longitude; --track-column FIELD=HEADING names other headings"
        )
    if len({sheet.title for (sheet, _, _), count in zip(rows, known) if count == max(known)}) > 1:
        raise TvssError(f"{path} has tracks on several sheets; save each as a file of its own")
    return rows[known.index(max(known))]


def _columns(header: Sequence[str], layout: Layout) -> dict[str, int]:
    fits = {field: _fits(header, field, layout) for field in (*FIELDS, *_SIDES)}
    fits["time"] = fits["time"] or fits.pop("date")
    has_both = fits["latitude"] and fits["longitude"] and "position" not in layout.named
    needed = ["time", *(["position"] if fits["position"] and not has_both else [axis.name for axis in AXES])]
    fits = {f: found for f, found in fits.items() if f in needed or f in ("vehicle", "date", *_SIDES)}
    for field, found in fits.items():
        cure = f"give --track-column {field}=HEADING"
        if len(found) > 1:
            raise TvssError(
                f"{header[found[0]]!r} and {header[found[1]]!r} could both be the {field}; {cure}"
            )
        if not found and (field in needed or field in layout.named):
            raise TvssError(f"there is no column for the {field}; {cure}")
    return {field: found[0] for field, found in fits.items() if found}


def _time_reader(columns: Mapping[str, int]) -> Callable[[Sequence[str]], str]:
    time_at, date_at = columns["time"], columns.get("date")

    def with_date(cells: Sequence[str]) -> str:
        time = cells[time_at]
        if date_at is None or not re.match(r"\d\d?:", time):
            return time
        return f"{cells[date_at].removesuffix(' 00:00:00')} {time}"  # a workbook's date has its midnight

    return with_date


def _place_reader(
    header: Sequence[str], columns: Mapping[str, int]
) -> Callable[[Sequence[str]], tuple[float, float]]:
    """A row with no position gives 0, 0, as a device with no fix does."""
    pair_at = columns.get("position")
    north_at, east_at = (columns.get(axis.name, pair_at or 0) for axis in AXES)
    of_heading = hemispheres.of_heading if pair_at is None else hemispheres.of_pair_heading
    stated = [of_heading(header[at], axis) for at, axis in zip((north_at, east_at), AXES)]
    is_plain = pair_at is None and not any(stated) and not columns.keys() & _SIDES
    longitude_first = headings.says_longitude_first(header[east_at])
    is_projected = headings.key(header[east_at]) in ("x", "vehiclex")

    def in_any_form(cells: Sequence[str]) -> tuple[float, float]:
        texts = cells[north_at], cells[east_at]
        if any(map(_NO_VALUE.fullmatch, texts)):
            return 0.0, 0.0
        if pair_at is not None:
            pair = coordinates.pair(cells[pair_at])
            if pair.longitude_first is None and longitude_first is None:
                raise TvssError(
                    f"which angle is first in {texts[0]!r}? Add (lat, lon) or (lon, lat) to its heading"
                )
            texts = pair.ordered(bool(longitude_first))
        angles = []
        for text, axis, sides, field in zip(texts, AXES, stated, _SIDES):
            sides = sides | hemispheres.of_column(cells[columns[field]] if field in columns else "")
            try:
                angles.append(coordinates.degrees(text, axis, () if coordinates.has_minus(text) else sides))
            except TvssError as error:
                raise TvssError(
                    f"{error}. If SUMO made it, {IN_DEGREES}" if is_projected else str(error)
                ) from None
        return angles[0], angles[1]

    def in_decimals(cells: Sequence[str]) -> tuple[float, float]:
        try:
            north, east = float(cells[north_at].replace(",", ".")), float(cells[east_at].replace(",", "."))
        except ValueError:
            return in_any_form(cells)
        return (north, east) if -90 <= north <= 90 and -180 <= east <= 180 else in_any_form(cells)

    return in_decimals if is_plain else in_any_form

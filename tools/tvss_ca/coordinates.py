"""Latitudes and longitudes as surveyors, maps and spreadsheets write them.

A wrong one certifies a pole in another place, so whatever has two readings is refused. The libraries for
this take any string that holds digits, which is why we have our own.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from math import cos, radians, sin
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.pki.region import Position, distance

LONELY = 100_000.0  # metres from the nearest other pole
STRADDLED = 10  # degrees; nearer to zero, one country's fleet may have both signs

SIDE_WORDS = {
    **{letter.lower(): letter for letter in "NSEW"},
    **dict.fromkeys(("north", "northern", "nord", "norte"), "N"),
    **dict.fromkeys(("south", "southern", "sud", "süd", "sur", "sul"), "S"),
    **dict.fromkeys(("east", "eastern", "ost", "est", "este", "leste"), "E"),
    **dict.fromkeys(("west", "western", "ouest", "oeste", "ovest"), "W"),
}

_MARKS = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
        **dict.fromkeys("\u00ba\u02da", "°"),
        **dict.fromkeys("\u2032\u2019\u2018\u00b4", "'"),
        **dict.fromkeys("\u2033\u201d\u201c", '"'),
        **dict.fromkeys("\u200b\u200e\u200f\ufeff"),
    }
)
_SIDE = "|".join(sorted(SIDE_WORDS, key=len, reverse=True))
_NUMBER = r"\d{1,2}(?:\.\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>{_SIDE})?\ ?(?P<sign>[+-])?\ ?
    (?:(?P<decimal>(?:\d{{1,3}}(?:\.\d*)?|\.\d+)(?:e[+-]?\d{{1,2}})?)\ ?(?:°|deg(?:rees)?)?
      |(?P<degrees>\d{{1,3}})(?:\ ?(?:°|deg|d|:|-)\ ?|\ )(?P<minutes>{_NUMBER})
        (?:(?:\ ?(?:'|min|m|:|-)\ ?|\ )(?P<seconds>{_NUMBER})\ ?(?:"|''|sec)?|\ ?(?:'|min|m))?
    )\ ?(?P<after>{_SIDE})?""",
    re.VERBOSE | re.ASCII,
)
_SECONDS_LETTER = re.compile(r"(m ?[\d.]+ ?)s(?![a-z]{2})|(M ?[\d.]+ ?)S(?![A-Za-z]{2})")
# WKT's and GeoJSON's points, which may have a height too.
_POINTS = (
    re.compile(r"(?:srid=4326;)?point ?z? ?\( ?(\S+) (\S+?)(?: [-\d.]+)? ?\)", re.IGNORECASE),
    re.compile(r"\{.*coordinates\W+\[ ?([-\d.]+), ?([-\d.]+)(?:, ?[-\d.]+)? ?\].*\}"),
)


class Axis(NamedTuple):
    """Latitude or longitude."""

    name: str
    limit: int
    positive: str
    negative: str

    @property
    def sides(self) -> tuple[str, str]:
        return self.positive, self.negative


LATITUDE = Axis("latitude", 90, "N", "S")
LONGITUDE = Axis("longitude", 180, "E", "W")
AXES = LATITUDE, LONGITUDE


def _plain(text: str) -> str:
    return " ".join(text.translate(_MARKS).split())


def _match(text: str) -> re.Match[str] | None:
    """A comma can only be a decimal one, since no angle reaches a thousand."""
    text = _SECONDS_LETTER.sub(r'\1\2"', _plain(text).replace(",", "."))
    return _ANGLE.fullmatch(text.lower().lstrip("'"))


def is_bare(text: str) -> bool:
    """Whether it has neither a sign nor a hemisphere of its own."""
    match = _match(text)
    return bool(match and not (match["sign"] or match["before"] or match["after"]))


def has_minus(text: str) -> bool:
    match = _match(text)
    return bool(match and match["sign"] == "-")


def is_whole(text: str) -> bool:
    return bool(re.fullmatch(r"[+\-\u2212]?\d+ ?[°\u00ba]?", text))


def size(text: str) -> float:
    """Its whole or decimal degrees, with no sign and no check."""
    match = _match(text)
    return float(match["decimal"] or match["degrees"]) if match else 0.0


def degrees(text: str, axis: Axis, stated: Iterable[str] = ()) -> float:
    """`stated` are the hemispheres that its heading, or a column of their own, gives."""
    fault, match = f"the {axis.name} {text!r}", _match(text)
    if not match or re.fullmatch(r"[+-]?\d+[ -]\d+", match[0]):  # the last may have lost its decimal point
        raise TvssError(f"{fault} is not an angle such as -87.6298 or 87°37'47\"W")
    minutes, seconds = float(match["minutes"] or 0), float(match["seconds"] or 0)
    if max(minutes, seconds) >= 60 or (match["seconds"] and not minutes.is_integer()):
        raise TvssError(f"{fault} has impossible minutes or seconds")
    value = float(match["decimal"] or match["degrees"]) + minutes / 60 + seconds / 3600
    if value > axis.limit:
        hint = "; are latitude and longitude swapped?" * (value <= LONGITUDE.limit)
        raise TvssError(f"{fault} is beyond {axis.limit} degrees{hint}")
    sides = {*stated, *(SIDE_WORDS[word] for word in (match["before"], match["after"]) if word)}
    if wrong := sides.difference(axis.sides):
        raise TvssError(f"{fault} cannot be {wrong.pop()}; are latitude and longitude swapped?")
    if len(sides) > 1:
        raise TvssError(f"{fault} is said to be both {axis.positive} and {axis.negative}")
    if sides and match["sign"] and (match["sign"] == "-" or axis.negative in sides):
        raise TvssError(f"{fault} has both a sign and the hemisphere {sides.pop()}; keep one of them")
    return -value if match["sign"] == "-" or axis.negative in sides else value


class Pair(NamedTuple):
    """Two angles in one cell, in the order in which they are written."""

    first: str
    second: str
    longitude_first: bool | None  # None unless the cell itself tells

    def ordered(self, longitude_first: bool = False) -> tuple[str, str]:
        """The latitude and the longitude. What the cell tells counts for more than the argument."""
        swap = longitude_first if self.longitude_first is None else self.longitude_first
        return (self.second, self.first) if swap else (self.first, self.second)


def pair(text: str) -> Pair:
    """As a map copies a place, or as a GIS exports a point."""
    plain = _plain(text)
    for form in _POINTS if len(plain) < 300 else ():
        if point := form.fullmatch(plain):
            return Pair(point[1], point[2], True)
    inner = plain.removeprefix("geo:").strip("()[] ")
    cuts = re.finditer(r" ?[,;/] ?| ", inner) if len(inner) < 100 else ()
    halves = [(inner[: cut.start()], inner[cut.end() :]) for cut in cuts]
    halves = [both for both in halves if all(map(_is_half, both))]
    if len(halves) != 1:
        raise TvssError(f"the position {text!r} is not a pair such as 41.8781, -87.6298")
    first, second = map(_own_axis, halves[0])
    if first or second:
        return Pair(*halves[0], first is LONGITUDE or (not first and second is LATITUDE))
    return Pair(*halves[0], False if plain.startswith("geo:") else None)


def split_pair(text: str, longitude_first: bool = False) -> tuple[str, str]:
    return pair(text).ordered(longitude_first)


def _own_axis(text: str) -> Axis | None:
    match = _match(text)
    side = SIDE_WORDS.get(match["before"] or match["after"]) if match else None
    return next((axis for axis in AXES if side in axis.sides), None)


def _is_half(text: str) -> bool:
    match = _match(text)
    return bool(match and not (match["before"] and match["after"]) and not text.lstrip("+-").isdigit())


def position(latitude: float, longitude: float) -> Position:
    if latitude == longitude == 0:
        raise TvssError("the position 0, 0 is at sea; it is what a device with no fix gives")
    return Position.from_degrees(latitude, longitude)


def lonely(poles: Sequence[Position], others: Sequence[Position]) -> Iterator[tuple[int, float]]:
    """The index of each pole that is far from every other one, with the distance to the nearest."""
    everywhere = [*poles, *others]
    cubes: dict[tuple[int, ...], list[int]] = {}
    for index, pole in enumerate(everywhere):
        cubes.setdefault(_cube(pole), []).append(index)
    for index, pole in enumerate(poles if len(everywhere) > 1 else ()):
        near = (other for cube in _around(pole) for other in cubes.get(cube, ()) if other != index)
        if not any(distance(pole, everywhere[other]) <= LONELY for other in near):
            yield index, min(distance(pole, other) for at, other in enumerate(everywhere) if at != index)


class Region:
    """All that lies within a few times `LONELY` of some poles."""

    def __init__(self, poles: Iterable[Position]) -> None:
        self._cubes = Counter(map(_cube, poles))

    def __contains__(self, place: Position) -> bool:
        return any(cube in self._cubes for cube in _around(place))

    def poles_near(self, place: Position) -> int:
        return sum(self._cubes[cube] for cube in _around(place))


def mirrored(poles: Sequence[Position], others: Sequence[Position]) -> Iterator[int]:
    """The index of each pole that a minus sign would put beside another. Two such poles are not `lonely`."""
    region = Region((*poles, *others))
    for index, pole in enumerate(poles):
        north, east = pole.degrees
        images = [(-north, east)] * (north > STRADDLED) + [(north, -east)] * (east > STRADDLED)
        if any(Position.from_degrees(*image) in region for image in images):
            yield index


def swapped(poles: Sequence[Position], others: Sequence[Position]) -> Iterator[int]:
    """The index of each pole whose angles, exchanged, would put it among the others or most of its own."""
    own, enrolled = Region(poles), Region(others)
    for index, pole in enumerate(poles):
        north, east = pole.degrees
        if abs(east) <= LATITUDE.limit and abs(north - east) > STRADDLED:
            image = Position.from_degrees(east, north)
            if pole not in enrolled and (image in enrolled or own.poles_near(image) >= own.poles_near(pole)):
                yield index


def _around(pole: Position) -> Iterator[tuple[int, ...]]:
    return product(*((at, at - 1, at + 1) for at in _cube(pole)))


def _cube(pole: Position) -> tuple[int, ...]:
    """Where it lies in space, in steps of `LONELY`, so that its neighbours are in the adjoining cubes."""
    north, east = map(radians, pole.degrees)
    direction = cos(north) * cos(east), cos(north) * sin(east), sin(north)
    return tuple(int(share * 6_371_000 // LONELY) for share in direction)

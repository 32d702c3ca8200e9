"""GPX tracks. A track's name is its vehicle's, in every file; with no name, the file is the vehicle."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import TextIO

import gpxpy
from gpxpy.gpx import GPX, GPXException, GPXXMLSyntaxException

from tvss.errors import TvssError
from tvss_lab.plan.spool import Spool
from tvss_lab.plan.times import since_1970

PIECE = 1 << 19  # characters; gpxpy takes about twenty times the memory of what it reads

_ROOT = re.compile(r"<gpx\b[^>]*>")
# What loggers call each trip, which says nothing of the vehicle.
_TRIP = re.compile(r"(?i)\b(track|log|trip|segment|route|drive|ride|day)(?![a-z])|\d:\d\d|\d{4}-\d\d-\d\d")


class GpxReader:
    """One for all the files, since it must see when two tracks of one name are on the road together."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._spans: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)

    def read(self, path: str, text: TextIO, file_name: str) -> None:
        name, points, timed, untimed = file_name, array("d"), 0, 0
        for is_continued, piece in _pieces(path, text):
            for at, track in enumerate(piece.tracks):
                if at or not is_continued:
                    self._add(name, points)
                    name, points = " ".join((track.name or "").split()), array("d")
                    name = name if name and not _TRIP.search(name) else file_name
                for point in track.walk(only_points=True):
                    if not (abs(point.latitude) <= 90 and abs(point.longitude) <= 180):
                        place = f"lat={point.latitude:g} lon={point.longitude:g}"
                        raise TvssError(f"{path}: {place} is no place in degrees; are the two swapped?")
                    if point.time:
                        points.fromlist([since_1970(point.time), point.latitude, point.longitude])
                    timed, untimed = timed + bool(point.time), untimed + (not point.time)
        self._add(name, points)
        if not timed:
            lack = "no track point has a time such as 2026-03-04T07:30:00Z" if untimed else "it has no track"
            raise TvssError(f"{path}: {lack}. Give a recorded track: a route or waypoints have no speed")
        self._spool.skipped["have no time that can be read"] += untimed

    def _add(self, name: str, points: array[float]) -> None:
        if not points:
            return
        begins, ends = min(points[::3]), max(points[::3])
        for vehicle in (f"{name} ({n})" if n > 1 else name for n in count(1)):
            if all(ends <= first or last <= begins for first, last in self._spans[vehicle]):
                break
        self._spans[vehicle].append((begins, ends))
        for at in range(0, len(points), 3):
            self._spool.add(vehicle, *points[at : at + 3])


def _pieces(path: str, text: TextIO) -> Iterator[tuple[bool, GPX]]:
    """The file as short documents, each of which goes on with the last track of the one before."""
    held, opening, lines = text.read(PIECE).lstrip(), "", 0
    root = _ROOT.search(held)
    while root and (more := text.read(PIECE)):
        piece, last, rest = held.rpartition("</trkpt>")
        held = rest + more
        if last:
            yield bool(opening), _parse(path, f"{opening}{piece}</trkpt></trkseg></trk></gpx>", lines)
            opening, lines = " ".join(root[0].split()) + "<trk><trkseg>", lines + piece.count("\n")
    yield bool(opening), _parse(path, opening + held, lines)


def _parse(path: str, document: str, lines_before: int) -> GPX:
    try:
        return gpxpy.parse(document)
    except GPXXMLSyntaxException as error:
        line = lines_before + getattr(error.__cause__, "position", (1, 0))[0]
        cause = str(error.__cause__).partition(":")[0]
        raise TvssError(f"{path}, line {line}: the XML is broken or cut short ({cause})") from None
    except (GPXException, ValueError) as error:
        raise TvssError(f"{path}: this is not valid GPX: {str(error)[:200]}") from None

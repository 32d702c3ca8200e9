"""Places, and how far a vehicle can get in a given time. All distances are metres."""

from __future__ import annotations

from math import asin, atan2, cos, degrees, pi, sin, sqrt
from typing import NamedTuple

from tvss.errors import Reason, Refused

RADIO_RANGE = 2000.0  # a vehicle deals only with RSUs this near; real contacts are far shorter
DRIVING_SPEED = 56.0  # m/s, 200 km/h: sets the size of a PC's area
IMPOSSIBLE_SPEED = 100.0  # m/s: only a faster journey is evidence of a clone
SQUARE_RADIUS = 9000.0  # a little more than from the centre of a stored square to its corner
LEAST_REACH = 3  # covers the usual look-ahead, so that a PC's reach does not tell when it was bought
TIME_MARGIN = 30.0  # seconds granted to any journey, for clock skew and the age of a fix

_EARTH_RADIUS = 6_371_000.0
_UNITS_PER_DEGREE = 10_000_000
_RADIANS_PER_UNIT = pi / 180 / _UNITS_PER_DEGREE


class Position(NamedTuple):
    """WGS 84, in units of 1e-7 degree."""

    latitude: int
    longitude: int

    @classmethod
    def from_degrees(cls, latitude: float, longitude: float) -> Position:
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise Refused(Reason.MALFORMED)
        return cls(round(latitude * _UNITS_PER_DEGREE), round(longitude * _UNITS_PER_DEGREE))

    @property
    def degrees(self) -> tuple[float, float]:
        return self.latitude / _UNITS_PER_DEGREE, self.longitude / _UNITS_PER_DEGREE


def distance(a: Position, b: Position) -> float:
    north_a, north_b = a.latitude * _RADIANS_PER_UNIT, b.latitude * _RADIANS_PER_UNIT
    east = (b.longitude - a.longitude) * _RADIANS_PER_UNIT
    haversine = sin((north_b - north_a) / 2) ** 2 + cos(north_a) * cos(north_b) * sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS * asin(sqrt(min(1.0, abs(haversine))))


def bearing(start: Position, to: Position) -> float:
    """The way to set out, in degrees clockwise from north."""
    north_a, north_b = start.latitude * _RADIANS_PER_UNIT, to.latitude * _RADIANS_PER_UNIT
    east = (to.longitude - start.longitude) * _RADIANS_PER_UNIT
    northward = cos(north_a) * sin(north_b) - sin(north_a) * cos(north_b) * cos(east)
    return degrees(atan2(sin(east) * cos(north_b), northward)) % 360


def area_radius(reach: int, window_seconds: int) -> float:
    """The radius of a PC's area: `reach` windows of driving, from anywhere that hears its issuer."""
    return reach * window_seconds * DRIVING_SPEED + RADIO_RANGE


def online_range(window_seconds: int) -> float:
    """How far off a vehicle accepts an online RSU: the smallest area, seen from a stored square."""
    return area_radius(1, window_seconds) + SQUARE_RADIUS


def too_far_apart(a: Position, time_a: float, b: Position, time_b: float, leeway: float = 0.0) -> bool:
    """Whether no one vehicle could have been near both RSUs at those times, or within `leeway` of that."""
    return distance(a, b) - leeway > 2 * RADIO_RANGE + IMPOSSIBLE_SPEED * (abs(time_a - time_b) + TIME_MARGIN)

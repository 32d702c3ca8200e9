"""Zones: the squares of the map within which RSUs issue PCs that look alike."""

from __future__ import annotations

from math import ceil, cos, radians

from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss.pki.region import Position

_ROW = 11_500_000  # 1.15 degrees of latitude, which is 128 km
_CORNER = 91_000.0  # metres from a zone's centre
_POLE = 900_000_000
_CIRCLE = 3_600_000_000


def _shrink(window_seconds: int) -> float:
    """A PC's area shrinks with a shorter window, and must still cover its zone."""
    return min(1.0, window_seconds / DEFAULT_WINDOW_SECONDS)


def zone_radius(window_seconds: int) -> float:
    """No place is further than this from the centre of its zone."""
    return _CORNER * _shrink(window_seconds)


def zone_centre(position: Position, window_seconds: int) -> Position:
    height = _ROW * min(window_seconds, DEFAULT_WINDOW_SECONDS) // DEFAULT_WINDOW_SECONDS
    row = position.latitude // height
    widest_at, _ = Position(min(abs(row), abs(row + 1)) * height, 0).degrees
    columns = max(1, ceil(_CIRCLE // height * cos(radians(widest_at))))
    column = (position.longitude + _CIRCLE // 2) * columns // _CIRCLE % columns
    latitude = max(-_POLE, min(_POLE, row * height + height // 2))
    return Position(latitude, (2 * column + 1) * (_CIRCLE // 2) // columns - _CIRCLE // 2)

"""Layouts of J2735's messages about a junction, by which one is known among other bytes."""

from __future__ import annotations

from tvss.gateway.ids.j2735 import INTERSECTION, POSITION, REGIONAL, signal_status
from tvss.gateway.ids.uper import (
    Layout,
    Misfit,
    Reader,
    choice,
    enumerated,
    flags,
    many,
    octets,
    optional,
    optionals,
    sequence,
)

_NAME, _EXTENSION = optional(many(1, 63, 7)), (8, octets)

_ADVICE = many(1, 16, (enumerated(2), *optionals(9, 3, 14, 8), REGIONAL, ...))
_PHASE = 4, *optionals((optional(16), 16, *optionals(16, 16, 4, 16)), _ADVICE), REGIONAL, ...
_QUEUES = optional(many(1, 16, (8, *optionals(14, 14, 1, 1), REGIONAL, ...)))
_MOVEMENTS = many(1, 255, (_NAME, 8, many(1, 16, _PHASE), _QUEUES, REGIONAL, ...))
_SIGNALS = _NAME, INTERSECTION, 23, *optionals(20, 16, many(1, 16, 8)), _MOVEMENTS, _QUEUES, REGIONAL, ...
_SPAT = sequence(optional(20), _NAME, many(1, 32, _SIGNALS), REGIONAL, ...)

_LIMITS, _MARKINGS = many(1, 9, (enumerated(4), 13)), many(1, 8, enumerated(6))
_LANE_DATA = many(1, 8, choice(9, 8, 8, 8, 9, _LIMITS, REGIONAL.layout, ...))
_AT_NODE = *optionals(many(1, 8, enumerated(4)), _MARKINGS, _MARKINGS, _LANE_DATA, 10, 10), REGIONAL, ...
_NODES = many(2, 63, (choice(20, 22, 24, 26, 28, 32, 63, _EXTENSION), optional(_AT_NODE), ...))
_COMPUTED = 8, choice(12, 16), choice(12, 16), *optionals(15, 12, 12), REGIONAL, ...
_LANE = sequence(
    8,
    _NAME,
    *optionals(4, 4),
    (12, choice(flags(8), *[16] * 7, ...), optional(_EXTENSION)),
    optional(12),
    choice(_NODES, _COMPUTED, ...),
    *optionals(many(1, 16, ((8, optional(12)), *optionals(INTERSECTION, 8, 8, 8))), many(1, 5, 8)),
    REGIONAL,
    ...,
)
_LANES, _ZONES = many(1, 255, _LANE), optional(many(1, 32, (_EXTENSION, ...)))
_JUNCTIONS = many(
    1, 32, (_NAME, INTERSECTION, 7, POSITION, *optionals(15, _LIMITS), _LANES, _ZONES, REGIONAL, ...)
)
_LAYER_TYPE = enumerated(3)


def _map(reader: Reader) -> None:
    """As far as its junctions, which it must have: almost any bytes would pass for a map without."""
    _, has_time, has_layer_type, has_layer, has_junctions = (reader.take(1) for _ in range(5))
    if not has_junctions:
        raise Misfit
    reader.take(4 + 20 * has_time + 7)
    if has_layer_type:
        _LAYER_TYPE(reader)
    reader.take(7 * has_layer)
    _JUNCTIONS(reader)


LAYOUTS: dict[int, Layout] = {18: _map, 19: _SPAT, 30: signal_status(7)}  # by message id

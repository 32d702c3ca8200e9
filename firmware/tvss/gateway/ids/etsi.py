"""Layouts of ETSI's messages. Numbers are the bits of fields that hold no id."""

from __future__ import annotations

from typing import Any

from tvss.gateway.ids.fields import ANY_ID, CLUSTER, OWN_ID, STATION, Count, Id, Whose, unread
from tvss.gateway.ids.j2735 import INTERSECTION, signal_request, signal_status
from tvss.gateway.ids.uper import (
    Layout,
    choice,
    enumerated,
    flags,
    integer,
    keyed,
    many,
    octets,
    optional,
    optionals,
    rest,
    sequence,
)

HEADER = 16, OWN_ID
TIME, POINT, PLACE, _STEP, SPEED, ANGLE, _ACCELERATION, _YAW = 42, 63, 123, 51, 21, 19, 16, 20
_BASIC = sequence(8, PLACE, ...)
PATH_POINT = sequence(_STEP, optional(integer(16)))
PATH = many(0, 40, PATH_POINT)

HEADER_ALONE = sequence(HEADER, unread)
SIGNAL_REQUEST = HEADER, signal_request(8)
SIGNAL_STATUS = HEADER, signal_status(8)


def _since_version_2(version: int) -> tuple[Any, ...]:
    """Several sequences became extensible then."""
    return (...,) if version > 1 else ()


def _closed_lanes(version: int) -> Layout:
    if version == 1:
        return sequence(optional(2), many(1, 14, 1), ...)
    return sequence(*optionals(2, 2, many(1, 13, 1)), ...)


def awareness(version: int) -> Layout:
    """A CAM has no id but its header's. It is read whole, as nothing else shows that bare bytes are one."""
    more = _since_version_2(version)
    cause = sequence(16, *more)
    vehicle = sequence(
        ANGLE + SPEED + 21 + _ACCELERATION,
        14 if version > 1 else 19,
        enumerated(2),
        _YAW,
        *optionals(7, 4, 17, _ACCELERATION, _ACCELERATION, 3, (POINT, optional(27), *more)),
    )
    zone = sequence(enumerated(0), optional(TIME), POINT, *optionals(integer(8), 27), *more)
    special = choice(
        (1, optional((8, many(1, 20, 8)))),
        6,
        5,
        (optional(8), 2, optional(_closed_lanes(version))),
        2,
        (2, *optionals(cause, 2)),
        (2, *optionals(cause, enumerated(2), 8)),
        ...,
    )
    often, seldom = choice(vehicle, (optional(many(1, 16, zone)), ...), ...), choice((12, PATH), ...)
    return HEADER, 16, (_BASIC, often, *optionals(seldom, special), ...)


def notification(version: int) -> Layout:
    """A DENM. An event goes by its author's station id and a number, also when another station ends it."""
    more, number = _since_version_2(version), Count("event", 16, tied=True)
    cause, other_events = sequence(16, *more), many(1, 8, (ANY_ID, number), ...)
    management = sequence(
        Id(STATION, Whose.AUTHOR, 4),
        number,
        2 * TIME,
        optional(1),
        PLACE,
        *optionals(3, 2, 17, 14),
        8,
        ...,
    )
    situation = sequence(
        3,
        cause,
        *optionals(cause, many(1, 23, (_STEP, optional(integer(16)), 3))),
        ...,
        (optional(other_events), optional(rest)),
    )
    location = sequence(*optionals(SPEED, ANGLE), many(1, 7, PATH), optional(2), ...)
    works = sequence(
        *optionals(2, _closed_lanes(version), many(1, 3, 8, ...), 8, cause, many(1, 40, PLACE), _STEP),
        *optionals(enumerated(2), other_events),
    )
    goods = sequence(
        22, *optionals(many(1, 24, 7), many(1, 16, 4) if more else many(1, 24, 7), octets), *more
    )
    stopped = sequence(*optionals(2, cause, goods, 7, (*optionals(many(1, 3, 7), 42), ...), 7))
    impact = 28, many(1, 3, 5, ...), 57
    # Two flags lead the additions. The warning of a crash can be found unless a road's layout comes first.
    crash = choice(0, (_SEEN, optional(ANY_ID), *optionals(14, 3, 12), ...), rest, rest)
    extras = sequence(*optionals(4, impact, 7, works, enumerated(3), stopped), ..., crash)
    return HEADER, (management, *optionals(situation, location, extras))


# Areas of release 1

_OFFSET = sequence(
    choice(20, 22, 24, 26, 28, 32, POINT, (8, octets)), optional(choice(10, 11, 12, 13, 14, 16))
)
_RECTANGLE = sequence(optional(_OFFSET), 40, optional(14))  # an ellipse has the same fields
_CIRCLE, _POLYGON = sequence(optional(_OFFSET), 14), many(3, 16, _OFFSET, ...)

# What release 2 shares between pedestrians' messages and collective perception

_CORNER = sequence(32, optional(16))
_ARC = 36, *optionals(12, 12)
_BOX = optional(_CORNER), 24, *optionals(12, 12)
_SHAPE = choice(
    _BOX,
    (optional(_CORNER), 12, optional(12)),
    (optional(_CORNER), many(3, 16, _CORNER, ...), optional(12)),
    _BOX,
    (optional(_CORNER), *_ARC),
    (32, optional(12), many(1, 16, _ARC, ...)),
    ...,
)
_MAP_POSITION = sequence(*optionals(choice(INTERSECTION, INTERSECTION), 8, 8, 25), ...)


def _cluster(number: Layout) -> Layout:
    return sequence(*optionals(number, _SHAPE), 8, optional(4), ...)


# A pedestrian's message (VAM). Editions that differ all call themselves version 3.

_OWN_CLUSTER, _ANY_CLUSTER = Id(CLUSTER, Whose.SENDER, 1), Id(CLUSTER, Whose.ANYONE, 1)


def _cluster_news(reason: int) -> Layout:
    return sequence(*optionals((_ANY_CLUSTER, 8, ...), (_ANY_CLUSTER, 4, ...), (reason + 8, ...), 8), ...)


def _moving(lane: Layout, *others: Layout) -> Layout:
    measures = 14, enumerated(2), _YAW, _ACCELERATION, _ACCELERATION
    return sequence(ANGLE + SPEED + _ACCELERATION, *optionals(*measures, lane, *others), ...)


def _intent(history: Layout, prediction: Layout, extensible: object) -> Layout:
    too_near = many(1, 8, (optional(ANY_ID), 1, optional(7), ...), extensible)
    crossing = many(1, 8, (optional(ANY_ID), 6, optional(2), ...), extensible)
    return sequence(*optionals(history, prediction, too_near, crossing, (8, ...), (8, ...), (13, ...)), ...)


def _vam_2_1() -> Layout:
    on_map = INTERSECTION, 8
    side = choice(3, 4, on_map, ...)
    shape = choice(_RECTANGLE, _CIRCLE, _POLYGON, ...)
    parts = optionals(
        _moving(choice(3, 4, (side, side, ...), on_map, ...), 3, 3, ANGLE, ANGLE, 4),
        (*optionals(choice(3, 4, 3, 3, ...), 16, 3), ...),
        (_OWN_CLUSTER, shape, 12, ...),
        _cluster_news(3),
        _intent(PATH, many(0, None, (PLACE, optional(integer(16)))), False),
    )
    return HEADER, 16, (_BASIC, *parts, ...)


def _vam_2_2() -> Layout:
    side = sequence(9, ...)
    step = sequence(36, *optionals(36, 15, 4), 7, ...)
    parts = optionals(
        (choice(3, 4, 3, 3, ...), *optionals(3, (16, ...)), ...),
        (_cluster(_OWN_CLUSTER), ...),
        _cluster_news(3),
        _intent(many(40, 40, PATH_POINT), many(0, 15, step, ...), ...),
    )
    moving = _moving(choice(4, side, (side, side, ...), _MAP_POSITION, ...), 3, 3, ANGLE, ANGLE, 4)
    return HEADER, 16, (_BASIC, moving, *parts, ...)


def _vam_2_3() -> Layout:
    side = sequence(4, *optionals(5, 2), ...)
    across = choice(4, 5, side, (4, *optionals(5, 2), 18, ...), (side, side, ...), ...)
    lane = across, optional(_MAP_POSITION), (flags(16), flags(8), optional(7), ...), ...
    step = sequence(36, *optionals(36, 15, 4, choice(7, 7, ...), 9, 9), ...)
    parts = optionals(
        (choice(4, 4, 4, 4, ...), *optionals(4, (16, ...)), ...),
        (_cluster(_OWN_CLUSTER), ...),
        _cluster_news(4),
        _intent(PATH, many(1, 16, step, ...), ...),
    )
    return HEADER, 16, (_BASIC, _moving(lane, 4, 4, ANGLE, ANGLE, 4), *parts, ...)


PEDESTRIAN = _vam_2_3(), _vam_2_2(), _vam_2_1()

# Collective perception (CPM). Whoever is seen keeps one number for as long as they are in sight.

_SEEN_ID = Count("CPM object", 16)
_SENSORS = many(1, 128, 8, ...)
_CLASS = choice(4, choice(4, 4, 4, 4, ...), _cluster(8), 8, ...), 7
_SEEN = sequence(
    optional(_SEEN_ID),
    12,
    (60, optional(30)),
    optional(choice((SPEED + ANGLE, optional(22)), (44, optional(22)))),
    optional(choice((15 + ANGLE, optional(16)), (32, optional(16)))),
    *optionals((ANGLE, *optionals(ANGLE, ANGLE)), 12),
    optional(many(1, 4, (flags(13), many(1, 13, many(1, 13, 8, ...), ...)))),
    *optionals(13, 13, 13, 11, 4, _SENSORS, many(1, 8, _CLASS), _MAP_POSITION),
    ...,
)
_REGION = sequence(19, _SHAPE, 1, *optionals(_SENSORS, 8, many(0, 255, _SEEN_ID, ...)), ...)
_CONTAINER = keyed(4, {3: many(1, 256, _REGION, ...), 4: (8, many(0, 255, _SEEN, ...), ...)})
# Encoders disagree on whether the list of containers may grow.
PERCEPTION = tuple(
    (HEADER, ((TIME + PLACE, *optionals(6, 20), ...), many(1, 8, _CONTAINER, may_grow), ...))
    for may_grow in (True, False)
)


def _perception_1() -> Layout:
    trailers = many(1, 2, (29, *optionals(6, ANGLE), ...))
    motion = optionals(ANGLE, 2, _ACCELERATION, _ACCELERATION, _ACCELERATION, _YAW, ANGLE, ANGLE)
    vehicle = ANGLE + SPEED, *motion, *optionals(13, 6, 7, trailers), ...
    on_board = optional(8), 24, optional(10), many(1, 10, (38, *optionals(12, 12), ...)), ...
    areas = _POLYGON, _CIRCLE, _RECTANGLE, _RECTANGLE
    sensor = 12, choice(on_board, (38, *optionals(12, 12, _OFFSET, 14), ...), *areas, ...), optional(7), ...
    seen = sequence(
        Count("CPM object", 8),
        optional(_SENSORS),
        12,
        *optionals(11, 7),
        52,
        optional(26),
        44,
        *optionals(22, _ACCELERATION, _ACCELERATION, _ACCELERATION, ANGLE, 17, 17, 17, 4, 2),
        *optionals(many(1, 8, (9, (*optionals(8, 7),))), (*optionals(8, 22), ...)),
        ...,
    )
    free = 7, choice(*areas, ...), *optionals(_SENSORS, 1), ...
    sender = choice(vehicle, choice(INTERSECTION, INTERSECTION, ...), ...)
    lists = (many(1, 128, item, ...) for item in (sensor, seen, free))
    return HEADER, 16, ((8, optional(14), PLACE, ...), *optionals(sender, *lists), 8, ...)


PERCEPTION_1 = _perception_1()

# Zones in which to spare other users of the band (IMZM). Its types changed as release 2 took them in.

_MITIGATIONS = many(1, 8, (enumerated(2), *optionals(14, 5, 11, 5), ...))


def _interference(mitigation: Layout, *extent: Layout) -> Layout:
    channels = many(1, 16, (35, enumerated(3), *optionals(mitigation, TIME), ...), ...)
    return HEADER, 16, (_BASIC, (many(1, 16, ((POINT, *optionals(*extent), ...), channels), ...), ...), ...)


_FIRST_SHAPE = choice(_RECTANGLE, _CIRCLE, _POLYGON, (optional(_OFFSET), 40), ...)
INTERFERENCE = (
    _interference(_MITIGATIONS, 27, _SHAPE),
    _interference(choice(0, _MITIGATIONS), integer(8), 27, _FIRST_SHAPE),
)

"""Layouts of ETSI's messages for manoeuvres, parking, charging and tyres. Numbers are bits without an id."""

from __future__ import annotations

from tvss.gateway.ids.etsi import ANGLE, HEADER, PATH, PATH_POINT, PLACE, POINT, SPEED, TIME
from tvss.gateway.ids.fields import ANY_ID, MANOEUVRE, OWN_ID, Count, Id, Whose, lasting
from tvss.gateway.ids.uper import (
    Layout,
    Reader,
    choice,
    enumerated,
    many,
    octets,
    optional,
    optionals,
    sequence,
)

# Manoeuvre coordination (MCM), as the draft of TS 103 561 stood in March 2025

_STRATEGY = choice(*[0] * 16, 5, *[0] * 12)
_TRAJECTORY = sequence(
    2,
    many(1, 10, PATH_POINT),
    *optionals(many(1, 10, 32), many(1, 10, 31), many(1, 10, 24), many(1, 11, ANGLE)),
    many(1, 10, SPEED),
)
_ROAD_SPACE = sequence(7, *optionals(5, 5, many(2, 16, PATH_POINT), many(2, 16, ANGLE)), 16)
_STEPS = many(0, 31, (8, *optionals(_STRATEGY, _TRAJECTORY, _ROAD_SPACE), 32, optional(0)))
_ADVISED_STEP = 8, *optionals(_TRAJECTORY, (_ROAD_SPACE, 32, optional(0)))
_CHANGE = choice(0, 0, 11, choice(0, 0, 0, 0, 11), *[0] * 8)
_ADVICE = many(1, 16, (ANY_ID, optional(_CHANGE), many(1, 16, _ADVISED_STEP)))
_STATE = optional(_STRATEGY), SPEED + ANGLE, (8, optional(4), 26)
MANOEUVRE_COORDINATION = sequence(
    HEADER,
    (
        (TIME, OWN_ID, enumerated(2), enumerated(2), PLACE + 4, Id(MANOEUVRE, Whose.AUTHOR, 1), 1),
        *optionals(choice(3, 11), 3),
    ),
    choice((_STATE, _STEPS, optional(_ADVICE)), _ADVICE, 4 + TIME, (1, *optionals(3, _STEPS)), 0),
)

# Parking information (PIM)

_OWN_SPACE, _QUOTED_SPACE = Count("parking space", 16), Count("parking space", 16, tied=True)


def _numbered(*fields: object) -> Layout:
    """A space's number, the station that found it unless the sender did, and then these fields."""
    return sequence(_OWN_SPACE, optional(_finder), *fields, ...)


def _finder(reader: Reader) -> None:
    """The number before it belongs to this station, so it is marked again, after it."""
    _, at, width = reader.marks.pop()
    ANY_ID(reader)
    reader.marks.append((_QUOTED_SPACE, at, width))


_DETECTION, _SPOT = _numbered(TIME), sequence(POINT, optional(20))
_RULES = sequence(
    choice(0, 0, TIME, 0, 7, TIME, TIME, 0, 0, ...),
    *optionals(3, choice(0, 0, 0, octets, octets, TIME, TIME, ...), many(0, 3, 5, ...)),
    ...,
)
_SIZE, _LINKS = sequence(*optionals(13, 13, 13, 13)), sequence(*optionals(many(1, 36, 7), 16), ...)
_SPACE = sequence(_DETECTION, _SPOT, _RULES, *optionals(_SIZE, _LINKS), ...)
_KERB = many(1, 32, (19, optional(8), _RULES, optional(_SIZE), ...), ...)
_STREET = sequence(_DETECTION, _SPOT, PATH, *optionals(_KERB, _KERB, _LINKS), ...)
_INTENT = _numbered(*optionals(TIME, _SPACE))
PARKING = sequence(
    HEADER, ((6, ...), *optionals((many(0, 31, _SPACE), many(0, 31, _STREET), ...), _INTENT, _INTENT), ...)
)

# Reserving a charging spot (EV-RSR). Its times and its free text are led by their lengths.

_BOOKING, _PAYER = lasting(56), choice(lasting(octets), lasting(octets))
RECHARGING = sequence(
    HEADER,
    choice(
        (many(1, 32, 8), octets, optional(octets), 7, optional(octets), ...),
        (_BOOKING, 1, octets, 2, ...),
        (
            (octets, _BOOKING, octets),
            optional(octets),
            39,
            _PAYER,
            *optionals(_PAYER, lasting(many(1, 64, 7))),
            ...,
        ),
        (3, *optionals(_BOOKING, _BOOKING, octets, octets), octets, optional(octets), ...),
        (_BOOKING, _BOOKING, octets, ...),
        (_BOOKING, 2, ...),
        (_BOOKING, _BOOKING, octets, octets, ...),
        (_BOOKING, 3, optional(octets), ...),
        ...,
    ),
)

# Finding, reserving and using a tyre pressure gauge (TISTPG)

_CONTRACT, _RESERVATION, _PAIRING = optionals(lasting(many(1, 32, 7)), lasting(octets), lasting(14))
_MOVING = PLACE + SPEED + ANGLE
_GAUGE = sequence(
    (ANY_ID, 20, octets, PLACE, octets),
    *optionals(octets, many(1, 16, 4), many(1, 256, PLACE), octets, octets, 16, octets),
    ...,
)
_TYRE = sequence(*optionals(*(choice(reading, 0) for reading in (8, 60, 8, 8, lasting(64), 16))), ...)
TYRE_PRESSURE = sequence(
    HEADER,
    choice(
        ((TIME + 6, _CONTRACT, 8, ...), ((16, ...), ...), (_MOVING, *optionals(PLACE, 8, 3), ...), ...),
        ((TIME + 16, ...), many(1, 8, _GAUGE)),
        (
            (TIME + 6, ANY_ID, enumerated(2), _CONTRACT, _RESERVATION, ...),
            *optionals((TIME, _PAIRING), (_MOVING, ...)),
            ...,
        ),
        (
            (TIME, ANY_ID, enumerated(2), optional(16), _CONTRACT, _RESERVATION, optional(4), ...),
            *optionals((_PAIRING, TIME, optional(octets), ...), (*optionals(PLACE, octets), ...)),
            ...,
        ),
        ((TIME + 7, _PAIRING, ...), ...),
        (
            (TIME, optional(8), 16, enumerated(2), 3, _PAIRING, ...),
            many(0, 15, (4, *optionals(60, 60), many(1, 15, 25))),
            optional((9, *[_TYRE] * 5, ...)),
            ...,
        ),
        ((TIME + 6, optional(many(1, 5, choice(8, 0))), _PAIRING, ...), ...),
    ),
)

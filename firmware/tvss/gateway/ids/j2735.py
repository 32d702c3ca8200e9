"""Layouts of SAE J2735's messages, editions 2016 to 2024. Numbers are the bits of fields that hold no id."""

from __future__ import annotations

from tvss.gateway.ids.fields import ANY_ID, NAME, OWN_ID, STATION, Count, Id, TextId, Whose, lasting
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

_MINUTE, _SECOND, _POINT, _ACCURACY, _ACCELERATIONS = 20, 16, 63, 32, 48
_CORE_AFTER_ID = 251

REGIONAL = optional(many(1, 4, (8, octets)))
_DATE = sequence(*optionals(12, 4, 5, 5, 6, 16, 11))
POSITION = sequence(_POINT, optional(16), REGIONAL, ...)
_OFFSET = sequence(32, optional(16))
_VECTOR = sequence(optional(_DATE), _POINT, *optionals(16, 15, 16, _ACCURACY, 6, 8, 8), ...)
_CRUMB = sequence(64, *optionals(13, _ACCURACY, 8), ...)
_PATH = sequence(*optionals(_VECTOR, 8), many(1, 23, _CRUMB), ...)
_PREDICTION = sequence(24, ...)
_PROPULSION = choice(enumerated(3), enumerated(2), enumerated(3), ...)
_VEHICLE_CLASSES = enumerated(4), enumerated(6), enumerated(7), enumerated(4)
_NAME = TextId(NAME, Whose.SENDER, 1, 63)
INTERSECTION = sequence(optional(16), 16)

# The rest is not walked, since a BSM is most of the traffic and no edition has put an id there.
BASIC_SAFETY = 3, Count("BSM", 7), OWN_ID, _CORE_AFTER_ID, rest

COMMON_SAFETY_REQUEST = sequence(
    *optionals(_MINUTE, Count("CSR", 7), OWN_ID), many(1, 32, enumerated(5)), REGIONAL, ...
)

ROADSIDE_ALERT = sequence(
    Count("RSA", 7), optional(_MINUTE), 16, *optionals(many(1, 8, 16), 8, 16, 4, _VECTOR, 16), REGIONAL, ...
)

_EMERGENCY = sequence(12, *optionals((21, ...), enumerated(3)), ...)
EMERGENCY_VEHICLE_ALERT = sequence(
    *optionals(_MINUTE, OWN_ID),
    ROADSIDE_ALERT,
    *optionals(enumerated(3), _EMERGENCY, 8, *_VEHICLE_CLASSES),
    REGIONAL,
    ...,
)

INTERSECTION_COLLISION = sequence(
    Count("ICA", 7),
    OWN_ID,
    *optionals(_MINUTE, (Count("BSM", 7), OWN_ID, _CORE_AFTER_ID), _PATH, _PREDICTION),
    INTERSECTION,
    choice(4, 8),
    flags(13),
    REGIONAL,
    ...,
)

PERSONAL_SAFETY = sequence(
    enumerated(3),
    _SECOND,
    Count("PSM", 7),
    OWN_ID,
    POSITION,
    _ACCURACY + 28,
    *optionals(_ACCELERATIONS, _PATH, _PREDICTION, _PROPULSION, flags(9), 1, 1, enumerated(2), 7),
    *optionals(enumerated(3), flags(6), flags(7), flags(6), flags(5), enumerated(3), 8, enumerated(2)),
    REGIONAL,
    ...,
)

# Probe data and road weather

_IDENTITY = sequence(
    *optionals(_NAME, Id(NAME, Whose.SENDER, 1, 17), TextId(NAME, Whose.SENDER, 1, 32)),  # name, VIN, owner
    *optionals(choice(OWN_ID, OWN_ID), enumerated(4), choice(enumerated(6), enumerated(4), enumerated(7))),
    ...,
)
_WIPERS = sequence(enumerated(3), 7, *optionals(enumerated(3), 7))
_STEERING = sequence(8, *optionals(2, 8, 8))
_FORCES = sequence(*optionals(_ACCELERATIONS, 5, 3, 3, (*optionals(8, 8, 6, 8, 2, 3, 2), ...)))
_TYRES = many(1, 16, (*optionals(8, 8, 16, 2, 2, 16, 3), ...))
_AXLES = many(1, 16, (*optionals(8, 16), ...))
_TRUCK = sequence(*optionals(_TYRES, _AXLES, 16, 16, 8, 8, 10, 8, 8, 8), ...)
_STATUS = sequence(
    *optionals(flags(9), 3, _WIPERS, 15, 4, 6, 10, 3, 8, 8, _STEERING, _FORCES, (30, _DATE), _VECTOR),
    *optionals(8, 8, 3, (45, enumerated(4)), _IDENTITY, _TRUCK, (2, *optionals(16, 4, 16, 7)), 8),
    ...,
)
_SAFETY = sequence(*optionals(flags(13), _PATH, _PREDICTION, flags(9)), ...)
_SNAPSHOT = sequence(_VECTOR, *optionals(_SAFETY, _STATUS), ...)
_CLASSIFICATION = sequence(*optionals(8, enumerated(5), 7, *_VEHICLE_CLASSES, 4), REGIONAL, ...)
PROBE_VEHICLE_DATA = sequence(
    *optionals(_MINUTE, Count("probe segment", 15), _IDENTITY),
    _VECTOR,
    _CLASSIFICATION,
    many(1, 32, _SNAPSHOT),
    REGIONAL,
    ...,
)

_TREATMENT = sequence(57, many(1, 255, 7), *optionals(enumerated(4), enumerated(2), 7, 8, 8), ...)
_WEATHER_REPORT = sequence(_SNAPSHOT, optional((*optionals(_TREATMENT, many(1, 500, 7)), ...)), ...)
ROAD_WEATHER = choice(choice(many(1, 32, _WEATHER_REPORT), _SNAPSHOT, ...), rest, ...)

# Signal priority, which ETSI carries too

_LANE = choice(8, 4, 8, ...)
_REQUESTER = Id(STATION, Whose.SENDER, 4, topic="priority")
_ANSWERED = Id(STATION, Whose.ANYONE, 4, topic="priority")


def signal_request(class_bits: int) -> Layout:
    request = INTERSECTION, Count("request", 8), enumerated(2), _LANE, optional(_LANE), REGIONAL, ...
    requester = sequence(
        choice(_REQUESTER, _REQUESTER),
        *optionals(_requester_type(class_bits), (POSITION, *optionals(15, 16), ...)),
        *optionals(_NAME, many(1, 63, 7), 8, 3, 8),
        REGIONAL,
        ...,
    )
    return sequence(
        optional(_MINUTE),
        _SECOND,
        optional(Count("SRM", 7)),
        optional(many(1, 32, (request, *optionals(_MINUTE, _SECOND, 16), REGIONAL, ...))),
        requester,
        REGIONAL,
        ...,
    )


def signal_status(class_bits: int) -> Layout:
    requester = sequence(
        choice(_ANSWERED, _ANSWERED),
        Count("request", 8, tied=True),
        Count("SRM", 7, tied=True),
        *optionals(enumerated(5), _requester_type(class_bits)),
        ...,
    )
    answer = (
        optional(requester),
        _LANE,
        *optionals(_LANE, _MINUTE, _SECOND, 16),
        enumerated(3),
        REGIONAL,
        ...,
    )
    junction = 7, INTERSECTION, many(1, 32, answer), REGIONAL, ...
    return sequence(optional(_MINUTE), _SECOND, optional(7), many(1, 32, junction), REGIONAL, ...)


def _requester_type(class_bits: int) -> Layout:
    """The vehicle's ISO 3833 class has seven bits in J2735, and eight in ETSI's messages."""
    return sequence(enumerated(5), *optionals(4, 4, class_bits, enumerated(4), (8, octets)), ...)


# Tolls

TOLL_USAGE = sequence(
    (octets, 11, optional(many(1, 63, 7)), ...),
    Id(STATION, Whose.SENDER, 4, topic="toll"),
    Count("TUM", 7),
    7,
    optional(256),
    many(1, 7000, 8),
    ...,
)
_TOLL_PAYER = Id(STATION, Whose.ANYONE, 4, topic="toll")
TOLL_USAGE_ACK = sequence(
    many(1, 32, (optional(256), _TOLL_PAYER, Count("TUM", 7, tied=True), ...)), integer(14), ...
)

# A fee report names the vehicle to bill, and the provider's own data may.
_PRIVATE = lasting(rest)
_TRIP = sequence(*optionals(integer(16), 3, integer(20)), ...)
_CHARGE = sequence(octets, *optionals(many(1, 63, 7), integer(7), _TRIP), 32, ...)
_PAYMENTS = sequence(_DATE, (_DATE, _DATE, ...), octets, many(1, 999, _CHARGE, ...), ...)
CHARGING_REPORT = sequence(choice(_PRIVATE, _PAYMENTS, ...), optional(_PRIVATE), ...)

# Cooperative driving

_FOLLOWING = enumerated(4), optional(ANY_ID)
_LIGHT_VEHICLE = sequence(*_FOLLOWING, *optionals(12, (*optionals(8, 8),), 11, 1), ...)
_HEAVY_TRUCK = sequence(
    *_FOLLOWING,
    *optionals(8, 8, 8, 13, 12, 10, 10, 10, (*optionals(15, 14, 14, 16, 13, 13),), 11, 11, 11, 11),
    *optionals(flags(8), 8, 1),
    ...,
)
COOPERATIVE_CONTROL = sequence(
    Count("CCM", 7),
    OWN_ID,
    _CORE_AFTER_ID,
    optional(many(1, 8, keyed(6, {1: _LIGHT_VEHICLE, 2: _HEAVY_TRUCK}))),
    ...,
)

_NEIGHBOUR = sequence(ANY_ID, _OFFSET, 22, ...)
_ROAD_SPACE = choice(
    (12, _OFFSET, enumerated(3), optional(13), ...),
    (12, *optionals(_NEIGHBOUR, _NEIGHBOUR, 12), enumerated(3), ...),
    many(0, None, _OFFSET),
    ...,
)
_MANEUVER = sequence(
    ANY_ID,
    many(1, 32, 1),
    (*optionals(_OFFSET, 8), 28, optional(_ACCELERATIONS), 22, ...),
    optional((enumerated(2), _ROAD_SPACE, ...)),
    _DATE,
    _DATE,
    *optionals(13, 13),
    ...,
)
MANEUVER_SHARING = sequence(
    _DATE,
    *optionals(POSITION, _ACCURACY),
    enumerated(3),
    OWN_ID,
    *optionals(many(1, 32, ANY_ID), 8, (many(1, 32, _MANEUVER), ...), 1, enumerated(3), enumerated(2)),
    ...,
)

_SEEN = sequence(
    enumerated(2),
    7,
    Count("SDSM object", 16),
    18,
    _OFFSET,
    24,
    *optionals(13, 3),
    18,
    *optionals(_ACCELERATIONS, 3, 3, 3, 3),
    ...,
)
_SEEN_IN_DETAIL = choice(
    (*optionals(flags(9), 44, 9, 32, (*optionals(3, 3),), 22, 7, (8, optional(4)), 8, 7), ...),
    (*optionals(enumerated(3), _PROPULSION, enumerated(3), 8),),
    ((20, optional(10)), (8, optional(4))),
)
SENSOR_DATA_SHARING = sequence(
    Count("SDSM", 7),
    OWN_ID,
    enumerated(2),
    _DATE,
    POSITION,
    _ACCURACY,
    optional(4),
    many(1, 256, (_SEEN, optional(_SEEN_IN_DETAIL))),
)

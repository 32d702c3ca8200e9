"""Layouts of CARMA's messages, which take the numbers that J2735 keeps for tests."""

from __future__ import annotations

from tvss.gateway.ids.fields import NAME, PLAN, REQUEST, STATION, HexId, Id, TextId, Whose, Words
from tvss.gateway.ids.uper import Layout, choice, enumerated, many, rest, sequence

_TIME = 19 * 7
_STRATEGY = many(2, 50, 7)
_PARAMETERS = Words(2, 1000)
_HEADER = sequence(
    TextId(NAME, Whose.SENDER, 2, 16, blank=b"UNSET"),
    TextId(NAME, Whose.ANYONE, 2, 16),
    HexId(STATION, Whose.SENDER, 4, topic="mobility", blank=bytes(4)),
    TextId(PLAN, Whose.AUTHOR, 36, blank=b"00000000-0000-0000-0000-000000000000"),
    _TIME,
)


def _mobility(*body: Layout) -> Layout:
    """As far as its last id, since releases of CARMA differ after that."""
    return sequence(_HEADER, *body, rest, ...)


MOBILITY_HEADER = _mobility()
MOBILITY_REQUEST = _mobility(3, _STRATEGY, enumerated(4), 10 + 3 * 31 + _TIME, _PARAMETERS)
MOBILITY_OPERATION = _mobility(_STRATEGY, _PARAMETERS)
TRAFFIC_CONTROL_REQUEST = sequence(choice(0, (Id(REQUEST, Whose.SENDER, 8), 11, rest), ...), ...)
TRAFFIC_CONTROL = sequence(choice(0, (3, Id(REQUEST, Whose.ANYONE, 8), 216, rest), ...), ...)

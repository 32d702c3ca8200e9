"""What a reported basic safety message (BSM) claims, in units that an operator can judge."""

from __future__ import annotations

from typing import Any

from tvss.gateway.ids.envelopes import Contents
from tvss.gateway.ids.table import BSM
from tvss.gateway.ids.uper import Reader

UNITS = {"latitude": "degrees", "longitude": "degrees", "speed": "m/s", "heading": "degrees from north"}


def read_bsm(payload: bytes) -> dict[str, Any] | None:
    """None if the payload is no BSM. A value that it gives as unavailable is None."""
    contents = Contents(payload)
    if contents.type is not BSM or contents.message_marks(None) is None:
        return None
    reader = Reader(payload, contents.start, contents.end)
    _, count, id, _, latitude, longitude, _, speed, heading = map(
        reader.take, (3, 7, 32, 16, 31, 32, 51, 13, 15)
    )
    return {
        "latitude": _scaled(latitude - 900_000_000, 10_000_000, unavailable=900_000_001),
        "longitude": _scaled(longitude - 1_799_999_999, 10_000_000, unavailable=1_800_000_001),
        "speed": _scaled(speed, 50, unavailable=8191),
        "heading": _scaled(heading, 80, unavailable=28_800),
        "temporary_id": f"{id:08x}",
        "count": count,
    }


def _scaled(value: int, steps_per_unit: int, unavailable: int) -> float | None:
    return None if value == unavailable else value / steps_per_unit

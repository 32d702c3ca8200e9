"""The RSUs of a drive test, as a user types them."""

from __future__ import annotations

import re
from contextlib import suppress

from tvss.config.settings import Settings
from tvss.errors import Refused, TvssError
from tvss.pki.region import Position

_DEGREES = r"([-+]?[0-9]{1,3}(?:\.[0-9]*)?)"
_RSU = re.compile(rf"([0-9]{{1,9}})@{_DEGREES},{_DEGREES}[,;]?")


def known_rsus(settings: Settings) -> dict[int, Position]:
    # Maps give "41.14, -104.82", and some write the minus as a dash.
    text = re.sub(r"\s*([@,])\s*(?![0-9]+\s*@)", r"\1", settings.obu.drive_test_rsus.replace("\u2212", "-"))
    return dict(_read(word, settings.path) for word in text.split())


def _read(word: str, path: str) -> tuple[int, Position]:
    if match := _RSU.fullmatch(word):
        with suppress(Refused):
            return int(match[1]), Position.from_degrees(float(match[2]), float(match[3]))
    raise TvssError(
        f"{path}: 'drive_test_rsus' has {word!r}; write NUMBER@LATITUDE,LONGITUDE, as in 7@41.14,-104.82"
    )

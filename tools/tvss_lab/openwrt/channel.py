"""Tells from an image's own driver and regulatory database whether it can use channel 178."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path

_CENTRE_MHZ = 5890
_SPAN_KHZ = (5_880_000, 5_900_000)  # Linux enables a channel only where 20 MHz fits
_BAND_5GHZ = 1


def verdict(imagebuilder: Path) -> str:
    """Reads the root file system that the ImageBuilder leaves behind."""
    drivers = sorted(imagebuilder.glob("build_dir/target-*/root-x86/lib/modules/*/ath9k_common.ko"))
    databases = sorted(imagebuilder.glob("build_dir/target-*/root-x86/lib/firmware/regulatory.db"))
    if not drivers or not databases:
        return "Cannot tell whether this image can reach channel 178: found no ath9k or regulatory.db in it."
    countries = countries_allowing(databases[0].read_bytes())
    lacks = [] if driver_has_channel(drivers[0].read_bytes()) else ["its ath9k stops short of 5890 MHz"]
    if not countries:
        lacks.append("its regulatory database allows it nowhere")
    if lacks:
        return (
            f"This image CANNOT reach channel 178: {' and '.join(lacks)}. See `make board` in docs/flash.md."
        )
    return f"This image can reach channel 178 in {' '.join(countries)}. Read docs/law.md first."


def driver_has_channel(module: bytes) -> bool:
    """Each entry of ath9k's channel table starts with its band and its frequency."""
    return struct.pack("<II", _BAND_5GHZ, _CENTRE_MHZ) in module


def countries_allowing(database: bytes) -> list[str]:
    return sorted(
        {country for country, start, end in _rules(database) if start <= _SPAN_KHZ[0] and _SPAN_KHZ[1] <= end}
    )


def _rules(database: bytes) -> Iterator[tuple[str, int, int]]:
    """The layout is in Linux's net/wireless/reg.c. Pointers count in fours."""
    if not database.startswith(b"RGDB"):
        return
    for entry in range(8, len(database), 4):
        country, pointer = struct.unpack_from(">2sH", database, entry)
        if not pointer:
            return
        header_size, count = struct.unpack_from("BB", database, 4 * pointer)
        for rule in struct.unpack_from(f">{count}H", database, 4 * pointer + header_size + header_size % 2):
            start, end = struct.unpack_from(">II", database, 4 * rule + 4)
            yield country.decode(), start, end

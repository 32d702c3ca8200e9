"""The length and version checks that every fixed layout shares."""

from __future__ import annotations

from struct import Struct
from typing import Any

from tvss.errors import Reason, Refused

VERSION = 1


def unpack(layout: Struct, data: bytes, trailing: int = 0) -> tuple[Any, ...]:
    """The fields of `data`, which must be `layout` and exactly `trailing` bytes more."""
    if len(data) != layout.size + trailing:
        raise Refused(Reason.MALFORMED)
    return layout.unpack_from(data)


def unpack_head(layout: Struct, data: bytes, offset: int = 0) -> tuple[Any, ...]:
    if len(data) < offset + layout.size:
        raise Refused(Reason.MALFORMED)
    return layout.unpack_from(data, offset)


def check_version(data: bytes) -> None:
    if not data:
        raise Refused(Reason.MALFORMED)
    if data[0] != VERSION:
        raise Refused(Reason.UNKNOWN_VERSION)


def split(data: bytes, size: int) -> list[bytes]:
    """`data` as whole records of `size` bytes."""
    if len(data) % size:
        raise Refused(Reason.MALFORMED)
    return [data[start : start + size] for start in range(0, len(data), size)]

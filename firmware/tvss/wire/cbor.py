"""CBOR for files, backhaul and the control socket, through one strict and bounded decoder.

Only integers, byte and text strings, arrays, text-keyed maps, booleans, null and doubles get past the
guard, so the general decoder never meets a tag, an endless item, a repeated key or a false length.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import cbor2

MAX_DEPTH = 8
MAX_ITEMS = 65_536

T = TypeVar("T")

_BYTES, _TEXT, _ARRAY, _MAP, _TAG, _SIMPLE = range(2, 8)
_FALSE, _TRUE, _NULL, _DOUBLE = 20, 21, 22, 27


class CborError(ValueError):
    """Names the fault, and never quotes the data, which may be secret."""


def encode(value: Mapping[str, Any]) -> bytes:
    return cbor2.dumps(value)


def decode(data: bytes, max_size: int) -> dict[str, Any]:
    """Every document is one map."""
    if len(data) > max_size:
        raise CborError(f"longer than {max_size} bytes")
    if not data or data[0] >> 5 != _MAP:
        raise CborError("not a CBOR map")
    if _Guard(data).skip(0, 1) != len(data):
        raise CborError("bytes after the end")
    try:
        document: dict[str, Any] = cbor2.loads(data)
    except (cbor2.CBORDecodeError, UnicodeDecodeError):
        raise CborError("text that is not UTF-8") from None
    return document


def field(document: Mapping[str, Any], name: str, kind: type[T]) -> T:
    value = document.get(name)
    if type(value) is not kind:
        raise CborError(f"'{name}' is missing or is not of type {kind.__name__}")
    return value


def optional_field(document: Mapping[str, Any], name: str, kind: type[T]) -> T | None:
    return None if document.get(name) is None else field(document, name, kind)


def list_field(document: Mapping[str, Any], name: str, kind: type[T]) -> list[T]:
    values = field(document, name, list)
    if any(type(value) is not kind for value in values):
        raise CborError(f"'{name}' holds something that is not of type {kind.__name__}")
    return values


class _Guard:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._items = 0

    def skip(self, offset: int, depth: int) -> int:
        """Checks the item at `offset`, and returns where the next one starts."""
        major, argument, offset = self._head(offset)
        if major in (_BYTES, _TEXT):
            return self._within(offset + argument)
        if major in (_ARRAY, _MAP) and depth > MAX_DEPTH:
            raise CborError("nested too deeply")
        if major == _ARRAY:
            for _ in range(argument):
                offset = self.skip(offset, depth + 1)
        elif major == _MAP:
            keys = set()
            for _ in range(argument):
                major, length, offset = self._head(offset)
                key = self._data[offset : offset + length]
                if major != _TEXT or key in keys:
                    raise CborError("a map key that is repeated or is not text")
                keys.add(key)
                offset = self.skip(self._within(offset + length), depth + 1)
        return offset

    def _head(self, offset: int) -> tuple[int, int, int]:
        self._items += 1
        if self._items > MAX_ITEMS:
            raise CborError(f"more than {MAX_ITEMS} items")
        start = self._within(offset + 1)
        major, info = divmod(self._data[offset], 32)
        if major == _TAG or info > 27 or (major == _SIMPLE and info not in (_FALSE, _TRUE, _NULL, _DOUBLE)):
            raise CborError("a tag, an indefinite length or an unsupported simple value")
        if info < 24:
            return major, info, start
        end = self._within(start + (1 << (info - 24)))
        return major, int.from_bytes(self._data[start:end], "big"), end

    def _within(self, offset: int) -> int:
        if offset > len(self._data):
            raise CborError("cut short")
        return offset

"""The control socket's framing: a four-byte length, then one CBOR map. docs/client.md lists the calls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cbor2

from tvss.wire import cbor

VERSION = 1
MAX_SIZE = 128 << 10  # twice the longest signed message
BEAT_INTERVALS = (10, 60_000)  # ms
LIFETIMES = (0.01, 8.0)  # seconds; a receiver takes a message for ten, unless its owner says otherwise

_LENGTH_SIZE = 4


def pack(document: Mapping[str, Any]) -> bytes:
    data = cbor.encode(document)
    return len(data).to_bytes(_LENGTH_SIZE, "big") + data


def take(buffer: bytearray) -> dict[str, Any] | None:
    """Removes one document from the front of the buffer; None if it is not all there yet."""
    if len(buffer) < _LENGTH_SIZE:
        return None
    size = int.from_bytes(buffer[:_LENGTH_SIZE], "big")
    if size > MAX_SIZE:
        raise cbor.CborError(f"longer than {MAX_SIZE} bytes")
    if len(buffer) < _LENGTH_SIZE + size:
        return None
    data = bytes(buffer[_LENGTH_SIZE : _LENGTH_SIZE + size])
    del buffer[: _LENGTH_SIZE + size]
    return cbor.decode(data, MAX_SIZE)


def take_fed(buffer: bytearray) -> list[dict[str, Any]]:
    """Removes every whole document of a feed. Its own daemon needs no guard, which costs most of the time."""
    data, documents, start = bytes(buffer), [], 0
    while (end := start + _LENGTH_SIZE + int.from_bytes(data[start : start + _LENGTH_SIZE], "big")) <= len(
        data
    ):
        documents.append(cbor2.loads(data[start + _LENGTH_SIZE : end]))
        start = end
    del buffer[:start]
    return documents

"""Reads one HTTP/1.1 answer (RFC 9112). `http.client` would cost a box two packages and 2 MiB of memory.

The stream itself bounds how long and how slow the whole answer may be.
"""

from __future__ import annotations

import re
from typing import BinaryIO, NamedTuple

_MAX_LINE = 65_536
_READ_SIZE = 65_536
_STATUS = re.compile(rb"HTTP/1\.([01]) +([1-9][0-9]{2})(?![0-9])")
_LENGTH = re.compile(rb"([0-9]{1,15})(?: *, *\1)*")  # a proxy may have repeated it
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,12})[ \t]*(?:;.*)?")
_NO_BODY = (204, 304)


class HttpAnswer(NamedTuple):
    """`reusable` says whether the connection can carry another call."""

    status: int
    body: bytes
    reusable: bool


def read_answer(stream: BinaryIO) -> HttpAnswer:
    """Raises ConnectionError for one that is missing, cut short or not HTTP."""
    status = 100
    while status < 200:  # interim answers come before the real one
        start = _STATUS.match(_line(stream, "it closed the connection with no answer"))
        if start is None:
            raise ConnectionError("its answer is not HTTP")
        status, headers = int(start[2]), _headers(stream)
    connection = headers.get(b"connection", b"")
    reusable = b"close" not in connection if start and start[1] == b"1" else b"keep-alive" in connection
    if status in _NO_BODY:
        return HttpAnswer(status, b"", reusable)
    if headers.get(b"transfer-encoding", b"").endswith(b"chunked"):
        return HttpAnswer(status, _chunks(stream), reusable)
    if length := _LENGTH.fullmatch(headers.get(b"content-length", b"")):
        return HttpAnswer(status, _exactly(stream, int(length[1])), reusable)
    return HttpAnswer(status, stream.read(), reusable=False)


def _line(stream: BinaryIO, if_missing: str = "its answer was cut short") -> bytes:
    line = stream.readline(_MAX_LINE)
    if not line.endswith(b"\n"):
        raise ConnectionError("its answer is not HTTP" if line else if_missing)
    return line.rstrip(b"\r\n")


def _headers(stream: BinaryIO) -> dict[bytes, bytes]:
    headers: dict[bytes, bytes] = {}
    while line := _line(stream).lower():
        name, _, value = line.partition(b":")
        headers[name] = b",".join(filter(None, (headers.get(name), value.strip())))
    return headers


def _exactly(stream: BinaryIO, size: int) -> bytes:
    """In pieces, so that a length that is a lie costs no memory."""
    data = bytearray()
    while len(data) < size:
        if not (piece := stream.read(min(size - len(data), _READ_SIZE))):
            raise ConnectionError("its answer was cut short")
        data += piece
    return bytes(data)


def _chunks(stream: BinaryIO) -> bytes:
    body = bytearray()
    while found := _CHUNK_SIZE.fullmatch(_line(stream)):
        if not (size := int(found[1], 16)):
            _headers(stream)  # the trailer
            return bytes(body)
        body += _exactly(stream, size)
        if _line(stream):
            break
    raise ConnectionError("its answer has a broken chunk")

"""Generic netlink on a plain socket, small enough to load into a daemon."""

from __future__ import annotations

import os
import socket
import struct
import sys
from collections.abc import Iterator

DUMP = 0x300
TIMEOUT = 10.0  # seconds

_NETLINK_GENERIC = 16
_REQUEST, _ACK = 1, 4
_ERROR, _DONE = 2, 3
_CONTROLLER, _GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 16, 3, 1, 2
_HEADER = struct.Struct("IHHII")  # length, type, flags, sequence number, port
_COMMAND = struct.Struct("B3x")
_TYPE_MASK = 0x3FFF
_READ_SIZE = 65_536

Attributes = dict[int, bytes]


def pack(attributes: Attributes) -> bytes:
    return b"".join(
        struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in attributes.items()
    )


def unpack(data: bytes) -> Attributes:
    found, offset = {}, 0
    while offset + 4 <= len(data):
        length, kind = struct.unpack_from("HH", data, offset)
        found[kind & _TYPE_MASK] = data[offset + 4 : offset + length]
        offset += max(4, length + -length % 4)
    return found


def u32(value: int) -> bytes:
    return struct.pack("I", value)


def number(value: bytes) -> int:
    """An attribute of any width, as a number with no sign."""
    return int.from_bytes(value, sys.byteorder)


class GenericNetlink:
    """A connection to one of the kernel's families. A refused request raises OSError."""

    def __init__(self, family: str) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_GENERIC)
        self._socket.settimeout(TIMEOUT)
        self._family, self._sequence = _CONTROLLER, 0
        try:
            (reply,) = self.request(_GET_FAMILY, {_FAMILY_NAME: family.encode() + b"\0"})
        except OSError:
            self.close()
            raise
        self._family = number(unpack(reply)[_FAMILY_ID])

    def close(self) -> None:
        self._socket.close()

    def request(self, command: int, attributes: Attributes, flags: int = _ACK) -> list[bytes]:
        """The packed attributes of each reply."""
        self._sequence += 1
        body = _COMMAND.pack(command) + pack(attributes)
        header = _HEADER.pack(_HEADER.size + len(body), self._family, _REQUEST | flags, self._sequence, 0)
        self._socket.send(header + body)
        return list(self._replies())

    def _replies(self) -> Iterator[bytes]:
        while True:
            data, offset = self._socket.recv(_READ_SIZE), 0
            while offset < len(data):
                length, kind, _, sequence, _ = _HEADER.unpack_from(data, offset)
                body = data[offset + _HEADER.size : offset + length]
                offset += length + -length % 4
                if sequence != self._sequence:  # to a request that timed out
                    continue
                if kind not in (_ERROR, _DONE):
                    yield body[_COMMAND.size :]
                elif code := -struct.unpack_from("i", body)[0]:
                    raise OSError(code, os.strerror(code))
                else:
                    return

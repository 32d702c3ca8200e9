"""Hears a card's frames with their signal strength, on a monitor interface that goes when we do.

The kernel's own table of peers will not serve: all RSUs send from one address. A monitor sends nothing.
"""

from __future__ import annotations

import fcntl
import os
import socket
import struct
from collections.abc import Callable

from tvss.host import netlink
from tvss.host.loop import Loop
from tvss.wire.wsmp import ETHERTYPE

_GET_INTERFACE, _NEW_INTERFACE = 5, 7
_WIPHY, _IFINDEX, _IFNAME, _IFTYPE, _SOCKET_OWNER = 1, 3, 4, 5, 204
_IFTYPE_MONITOR = 6
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_ALL_PROTOCOLS = 3
_MAX_FRAME = 4096

# Radiotap's first fields, as (alignment, size): TSFT, flags, rate, channel, FHSS and the signal in dBm.
_FIELDS = ((8, 8), (1, 1), (1, 1), (2, 4), (2, 2), (1, 1))
_FLAGS, _SIGNAL, _MORE_FIELDS = 1, 5, 1 << 31
_HAS_FCS, _BAD_FCS = 0x10, 0x40
_WSMP_SNAP = b"\xaa\xaa\x03\0\0\0" + ETHERTYPE.to_bytes(2, "big")
_HEADER_SIZES = (24, 26, 28)  # of 802.11 data: plain, with QoS, and with padding after that


def read_radiotap(frame: bytes) -> tuple[bytes, int | None] | None:
    """The WSM in a monitor's frame, and its signal if the driver gives one. None for any other frame."""
    try:
        length, present = struct.unpack_from("<2xHI", frame)
        offset, fields = 8, {}
        while struct.unpack_from("<I", frame, offset - 4)[0] & _MORE_FIELDS:
            offset += 4
        for bit, (alignment, size) in enumerate(_FIELDS):
            if present >> bit & 1:
                offset += -offset % alignment
                fields[bit] = struct.unpack_from("b", frame, offset)[0]
                offset += size
    except struct.error:
        return None
    flags = fields.get(_FLAGS, 0)
    data = frame[length : -4 if flags & _HAS_FCS else None]
    for size in _HEADER_SIZES:
        if data.startswith(_WSMP_SNAP, size) and not flags & _BAD_FCS:
            return data[size + len(_WSMP_SNAP) :], fields.get(_SIGNAL)
    return None


class Monitor:
    """Raises OSError if that interface's card cannot have one, or if we are not root."""

    def __init__(self, interface: str, loop: Loop, on_frame: Callable[[bytes, int | None], None]) -> None:
        self._on_frame, self._loop = on_frame, loop
        self._kernel = netlink.GenericNetlink("nl80211")
        self._socket: socket.socket | None = None
        try:
            self._open(interface, f"ocb-mon{os.getpid()}")  # the image's firewall covers ocb*
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        if self._socket:
            self._loop.drop(self._socket)
        self._kernel.close()  # and with it goes the interface that it owns

    def _open(self, interface: str, name: str) -> None:
        (reply,) = self._kernel.request(
            _GET_INTERFACE, {_IFINDEX: netlink.u32(socket.if_nametoindex(interface))}
        )
        wanted = {_IFNAME: name.encode() + b"\0", _IFTYPE: netlink.u32(_IFTYPE_MONITOR), _SOCKET_OWNER: b""}
        self._kernel.request(_NEW_INTERFACE, {_WIPHY: netlink.unpack(reply)[_WIPHY], **wanted})
        sock = self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        fcntl.ioctl(sock, _SIOCSIFFLAGS, struct.pack("16sH22x", name.encode(), _IFF_UP))
        sock.bind((name, _ALL_PROTOCOLS))
        self._loop.readers[sock] = lambda: self._read(sock)

    def _read(self, sock: socket.socket) -> None:
        if found := read_radiotap(sock.recv(_MAX_FRAME)):
            self._on_frame(*found)

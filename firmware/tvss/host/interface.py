"""What the kernel says of a network interface, and whether it could carry our frames."""

from __future__ import annotations

import socket
import struct
from typing import NamedTuple

from tvss.host import netlink
from tvss.wire.wsmp import MAX_WSM

_REQUEST = struct.Struct("IHHII4xi8x")  # a netlink header, then an ifinfomsg with the index alone
_REPLY = struct.Struct("4xH10x2xH4xI4x")  # the message's type; the interface's type and flags
_NEW_LINK, _GET_LINK = 16, 18
_MTU, _MASTER = 4, 10
_ETHERNET, _LOOPBACK = 1, 772
_CARRIER = 0x10000


class Interface(NamedTuple):
    """One interface's state."""

    name: str
    kind: int  # ARPHRD_
    mtu: int
    carrier: bool
    master: str  # the bridge or bond that it is a port of, if any

    @property
    def flaw(self) -> str | None:
        """What would make frames go missing with no error, and its cure."""
        name = self.name
        if self.kind not in (_ETHERNET, _LOOPBACK):
            return f"{name} carries no Ethernet frames (is it in monitor mode?): run `tvss radio up`"
        if not self.carrier:
            return f"{name} is up but on no channel, so it neither sends nor hears: run `tvss radio up`"
        if self.master:
            return f"{name} cannot hear, since {self.master} takes its frames: take it out of {self.master}"
        if self.mtu < MAX_WSM:
            return (
                f"{name} has an MTU of {self.mtu}, so lists and tokens cannot pass: "
                f"it needs {MAX_WSM}; run `ip link set {name} mtu 1500`"
            )
        return None


def interface_exists(name: str) -> bool:
    return any(name == present for _, present in socket.if_nameindex())


def read_interface(name: str) -> Interface | None:
    """None if there is no such interface, or the kernel will not say."""
    try:
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
            kernel.settimeout(netlink.TIMEOUT)
            kernel.send(_REQUEST.pack(_REQUEST.size, _GET_LINK, 1, 1, 0, socket.if_nametoindex(name)))
            reply = kernel.recv(1 << 15)
        message, kind, flags = _REPLY.unpack_from(reply)
        if message != _NEW_LINK:
            return None
        fields = netlink.unpack(reply[_REPLY.size :])
        master = socket.if_indextoname(netlink.number(fields[_MASTER])) if _MASTER in fields else ""
    except OSError:
        return None
    return Interface(name, kind, netlink.number(fields[_MTU]), bool(flags & _CARRIER), master)

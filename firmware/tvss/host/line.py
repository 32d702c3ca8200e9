"""A vehicle's end of a line: the connection to an online RSU."""

from __future__ import annotations

import errno
import os
import socket
from contextlib import suppress

from tvss.config.online import Address
from tvss.config.proxy import Proxy, proxy_for
from tvss.host.dialler import PORTAL, Dialler, WrongPeer
from tvss.wire.line import GREETING

DIAL_TIMEOUT = 2.5  # seconds, for each step. TCP would wait until 3 s to send its first packet a third time

_LINKS_ADDRESSES_AND_ROUTES = 0x551  # rtnetlink's groups, for IPv4 and IPv6
_NO_NETWORK = (errno.ENETUNREACH, errno.ENETDOWN, errno.EADDRNOTAVAIL, socket.EAI_AGAIN)


def dialler_for(address: Address, proxy: Proxy | None) -> Dialler[socket.socket]:
    return Dialler(*address, proxy or proxy_for(*address, os.environ), _greet)


def lacks_network(error: Exception) -> bool:
    """Whether the box itself has no route or name server, so that nothing has left it."""
    return isinstance(error, OSError) and error.errno in _NO_NETWORK


def watch_network() -> socket.socket | None:
    """A socket that the kernel writes to when a link, an address or a route changes, if it has such."""
    with suppress(OSError, AttributeError):
        watch = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.NETLINK_ROUTE)
        watch.bind((0, _LINKS_ADDRESSES_AND_ROUTES))
        return watch
    return None


def _greet(plain: socket.socket) -> socket.socket:
    plain.sendall(GREETING)
    answer = b""
    while len(answer) < len(GREETING) and (more := plain.recv(len(GREETING) - len(answer))):
        answer += more
    if not answer:
        raise WrongPeer("it hung up: a wrong port, or an RSU that is silent (see its `tvss status`)")
    if answer != GREETING:
        raise WrongPeer(f"what answers is no online RSU: a wrong port, or {PORTAL}")
    return plain.dup()

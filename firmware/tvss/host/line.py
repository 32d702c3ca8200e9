"""A vehicle's end of a line: the connection to an online RSU."""

from __future__ import annotations

import errno
import os
import socket

from tvss.config.online import Address
from tvss.config.proxy import Proxy, proxy_for
from tvss.host.dialler import PORTAL, Dialler, WrongPeer
from tvss.wire.line import GREETING

DIAL_TIMEOUT = 4.0  # seconds, for each step: TCP sends its first packet three times in that

_NO_NETWORK = (errno.ENETUNREACH, errno.ENETDOWN, errno.EADDRNOTAVAIL, socket.EAI_AGAIN)


def dialler_for(address: Address, proxy: Proxy | None) -> Dialler[socket.socket]:
    return Dialler(*address, proxy or proxy_for(*address, os.environ), _greet)


def lacks_network(error: Exception) -> bool:
    """Whether the box itself has no route or name server, so that nothing has left it."""
    return isinstance(error, OSError) and error.errno in _NO_NETWORK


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

"""TCP connections to one server, by whichever of its addresses answers first, or through an HTTP proxy."""

from __future__ import annotations

import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from tvss.config.proxy import Proxy, host_and_port
from tvss.host.race import first_of

HEAD_START = 0.25  # seconds that a name server or an address has before the next is tried too (RFC 8305)
CONNECT_TIMEOUT = 20.0
MAX_ADDRESSES = 8
MAX_PROXY_ANSWER = 8192
PORTAL = "a captive portal (sign in with a browser, or have this box let through)"

# Probes keep a NAT's entry for a held call, and find a dead path, for a tenth of the bytes of a call.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 28, "TCP_KEEPINTVL": 3, "TCP_KEEPCNT": 4}

S = TypeVar("S", bound=socket.socket)


class WrongPeer(ValueError):
    """Something answered, and it is not the server. The text says what it seems to be."""


def why_it_failed(error: Exception) -> str:
    if isinstance(error, (TimeoutError, socket.timeout)) and "timed out" in str(error):
        return "it did not answer in time"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class Dialler(Generic[S]):
    """`greet` makes sure of who has answered, and gives a socket of its own. Threads may share a dialler."""

    def __init__(
        self, host: str, port: int, proxy: Proxy | None, greet: Callable[[socket.socket], S]
    ) -> None:
        self._hop = (proxy.host, proxy.port) if proxy else (host, port)
        self._target = host_and_port(host, port)
        self._proxy = proxy
        self._greet = greet
        self._addresses: list[Any] = []  # as `getaddrinfo` last gave them
        self._last_used: Any = None

    def connect(self, timeout: float, elsewhere: bool = False) -> S:
        """Tries the address that served last first, or with `elsewhere` the one after it."""
        known = self._addresses
        addresses = first_of((self._look_up, lambda: known), HEAD_START) if known else self._look_up()
        if self._last_used in addresses:
            first = addresses.index(self._last_used) + elsewhere
            addresses = addresses[first:] + addresses[:first]
        attempts = [partial(self._open, address, min(timeout, CONNECT_TIMEOUT)) for address in addresses]
        self._last_used, connection = first_of(attempts, HEAD_START, lambda late: late[1].close())
        return connection

    def _look_up(self) -> list[Any]:
        host, port = self._hop
        found = socket.getaddrinfo(host.encode(), port, type=socket.SOCK_STREAM)
        # The families take turns, since a whole family is what is most often dead.
        turns = {one: sum(other[0] == one[0] for other in found[:at]) for at, one in enumerate(found)}
        self._addresses = sorted(turns, key=turns.__getitem__)[:MAX_ADDRESSES]
        return self._addresses

    def _open(self, address: Any, timeout: float) -> tuple[Any, S]:
        with socket.socket(*address[:3]) as plain:
            plain.settimeout(timeout)
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            plain.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _KEEP_ALIVE.items():
                if hasattr(socket, name):
                    plain.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
            plain.connect(address[4])
            if self._proxy:
                self._tunnel(plain, self._proxy, time.monotonic() + timeout)
            return address, self._greet(plain)

    def _tunnel(self, plain: socket.socket, proxy: Proxy, deadline: float) -> None:
        target = self._target
        login = f"Proxy-Authorization: Basic {proxy.credentials}\r\n" if proxy.credentials else ""
        plain.sendall(f"CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{login}\r\n".encode())
        head = b""
        while b"\n\r\n" not in head and len(head) < MAX_PROXY_ANSWER and time.monotonic() < deadline:
            if not (more := plain.recv(MAX_PROXY_ANSWER)):
                break
            head += more
        status = head[9:12].decode("ascii", "replace") if head.startswith(b"HTTP/1.") else ""
        if not status:
            raise WrongPeer("it is not an HTTP proxy")
        if status in ("401", "407"):
            raise WrongPeer(f"the proxy wants a user and password that it knows ({status})")
        if status == "511" or status.startswith("3"):
            raise WrongPeer(f"the answer ({status}) is from {PORTAL}")
        if not status.startswith("2"):
            raise WrongPeer(f"the proxy answered {status}: have it allow {target}, or list that in no_proxy")

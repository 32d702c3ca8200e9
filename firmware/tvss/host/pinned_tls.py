"""TLS 1.3 connections to a server known by the hash of its certificate. A pin needs no clock or CA store."""

from __future__ import annotations

import socket
import ssl
import time
from functools import partial
from typing import Any, cast

from tvss.config.endpoint import Endpoint
from tvss.config.proxy import Proxy
from tvss.host.race import first_of
from tvss.pki.hashes import sha256

HEAD_START = 0.25  # seconds that a name server or an address has before the next is tried too (RFC 8305)
CONNECT_TIMEOUT = 20.0
MAX_ADDRESSES = 8
SLOWEST_LINK = 4096  # bytes a second
MAX_PROXY_ANSWER = 8192

# Probes keep a NAT's entry for a held call, and find a dead path, for a tenth of the bytes of a call.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 28, "TCP_KEEPINTVL": 3, "TCP_KEEPCNT": 4}
_PORTAL = "a captive portal (sign in with a browser, or have this box let through)"
_NOT_TLS_1_3 = (  # as the versions of OpenSSL name it
    "WRONG_VERSION_NUMBER",
    "RECORD_LAYER_FAILURE",
    "PACKET_LENGTH_TOO_LONG",
    "UNSUPPORTED_PROTOCOL",
    "TLSV1_ALERT_PROTOCOL_VERSION",
)


class WrongPeer(ValueError):
    """Something answered, and it is not the server. The text says what it seems to be."""


def in_plain_words(error: Exception) -> str:
    """Why a call failed. OpenSSL's own texts name lines of C, and help nobody."""
    if isinstance(error, (TimeoutError, socket.timeout)) and "timed out" in str(error):
        return "it did not answer in time"
    if isinstance(error, ssl.SSLEOFError):
        return "it hung up during TLS"
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS failed ({(getattr(error, 'reason', None) or 'no reason given').lower().replace('_', ' ')})"
        )
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class BoundedSocket(ssl.SSLSocket):
    """Bounds a whole answer, head and body. A timeout alone lets a server drip bytes for ever."""

    heard_at = 0.0

    def expect(self, timeout: float, most_bytes: int) -> None:
        self._deadline, self._allowance = time.monotonic() + timeout, most_bytes

    def recv_into(self, *arguments: Any, **named: Any) -> int:
        if time.monotonic() > self._deadline:
            raise TimeoutError("its answer is too slow")
        count = super().recv_into(*arguments, **named)
        if count:
            self.heard_at = time.monotonic()
        self._deadline += count / SLOWEST_LINK
        self._allowance -= count
        if self._allowance < 0:
            raise ValueError("its answer is too long")
        return count


class Connector:
    """The only source of connections, so that none goes without the pin. Threads may share it."""

    def __init__(self, endpoint: Endpoint, proxy: Proxy | None) -> None:
        self._endpoint = endpoint
        self._proxy = proxy
        self._addresses: list[Any] = []  # as `getaddrinfo` last gave them
        self._last_used: Any = None
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._context.minimum_version = ssl.TLSVersion.TLSv1_3
        self._context.sslsocket_class = BoundedSocket
        self._context.check_hostname = False
        self._context.verify_mode = ssl.CERT_NONE  # the pin is the whole check

    def connect(self, timeout: float, elsewhere: bool = False) -> BoundedSocket:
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
        hop = self._proxy or self._endpoint
        found = socket.getaddrinfo(hop.host.encode(), hop.port, type=socket.SOCK_STREAM)
        # The families take turns, since a whole family is what is most often dead.
        turns = {one: sum(other[0] == one[0] for other in found[:at]) for at, one in enumerate(found)}
        self._addresses = sorted(turns, key=turns.__getitem__)[:MAX_ADDRESSES]
        return self._addresses

    def _open(self, address: Any, timeout: float) -> tuple[Any, BoundedSocket]:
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
            connection = self._shake_hands(plain)
        certificate = connection.getpeercert(binary_form=True) or b""
        if (shown := sha256(certificate).hex()) not in self._endpoint.pins:
            connection.close()
            who = "a TVSS server" if b"tvss-" in certificate else f"a proxy that opens TLS, or {_PORTAL},"
            raise WrongPeer(
                f"its certificate is not the pinned one, but {shown}: {who} answers, not the pinned server"
            )
        return address, connection

    def _shake_hands(self, plain: socket.socket) -> BoundedSocket:
        name = self._endpoint.host.encode()  # text would need a codec that OpenWrt packages apart
        try:
            return cast(BoundedSocket, self._context.wrap_socket(plain, server_hostname=name))
        except ssl.SSLError as error:
            if error.reason not in _NOT_TLS_1_3:
                raise
            raise WrongPeer(f"what answers speaks no TLS 1.3: a wrong port, or {_PORTAL}") from None

    def _tunnel(self, plain: socket.socket, proxy: Proxy, deadline: float) -> None:
        target = self._endpoint.authority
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
            raise WrongPeer(f"the answer ({status}) is from {_PORTAL}")
        if not status.startswith("2"):
            raise WrongPeer(f"the proxy answered {status}: have it allow {target}, or list that in no_proxy")

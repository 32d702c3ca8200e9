"""TLS 1.3 connections to a server known by the hash of its certificate. A pin needs no clock or CA store."""

from __future__ import annotations

import socket
import ssl
import time
from typing import Any, cast

from tvss.config.endpoint import Endpoint
from tvss.config.proxy import Proxy
from tvss.host.dialler import PORTAL, Dialler, WrongPeer, why_it_failed
from tvss.pki.hashes import sha256

SLOWEST_LINK = 4096  # bytes a second

_NOT_TLS_1_3 = (  # as the versions of OpenSSL name it
    "WRONG_VERSION_NUMBER",
    "RECORD_LAYER_FAILURE",
    "PACKET_LENGTH_TOO_LONG",
    "UNSUPPORTED_PROTOCOL",
    "TLSV1_ALERT_PROTOCOL_VERSION",
)


def in_plain_words(error: Exception) -> str:
    """Why a call failed. OpenSSL's own texts name lines of C, and help nobody."""
    if isinstance(error, ssl.SSLEOFError):
        return "it hung up during TLS"
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS failed ({(getattr(error, 'reason', None) or 'no reason given').lower().replace('_', ' ')})"
        )
    return why_it_failed(error)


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


class Connector(Dialler[BoundedSocket]):
    """The only source of connections, so that none goes without the pin."""

    def __init__(self, endpoint: Endpoint, proxy: Proxy | None) -> None:
        super().__init__(endpoint.host, endpoint.port, proxy, self._check_pin)
        self._endpoint = endpoint
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._context.minimum_version = ssl.TLSVersion.TLSv1_3
        self._context.sslsocket_class = BoundedSocket
        self._context.check_hostname = False
        self._context.verify_mode = ssl.CERT_NONE  # the pin is the whole check

    def _check_pin(self, plain: socket.socket) -> BoundedSocket:
        connection = self._shake_hands(plain)
        certificate = connection.getpeercert(binary_form=True) or b""
        if (shown := sha256(certificate).hex()) not in self._endpoint.pins:
            connection.close()
            who = "a TVSS server" if b"tvss-" in certificate else f"a proxy that opens TLS, or {PORTAL},"
            raise WrongPeer(
                f"its certificate is not the pinned one, but {shown}: {who} answers, not the pinned server"
            )
        return connection

    def _shake_hands(self, plain: socket.socket) -> BoundedSocket:
        name = self._endpoint.host.encode()  # text would need a codec that OpenWrt packages apart
        try:
            return cast(BoundedSocket, self._context.wrap_socket(plain, server_hostname=name))
        except ssl.SSLError as error:
            if error.reason not in _NOT_TLS_1_3:
                raise
            raise WrongPeer(f"what answers speaks no TLS 1.3: a wrong port, or {PORTAL}") from None

"""CBOR over HTTPS to a server known by the hash of its certificate. A pin needs no clock or CA store."""

from __future__ import annotations

import http.client
import ssl
import time
from collections.abc import Mapping
from hashlib import sha256
from typing import Any, cast

from tvss.config.endpoint import Endpoint
from tvss.errors import TvssError
from tvss.host.log import printable
from tvss.wire import cbor
from tvss.wire.backhaul import CONTENT_TYPE, MAX_BODY

TIMEOUT = 20.0
_SLOWEST_LINK = 4096  # bytes a second
_MAX_ON_THE_WIRE = MAX_BODY + (64 << 10)


class ServerError(TvssError):
    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__(text)
        self.status = status


class _ImpatientSocket(ssl.SSLSocket):
    """Bounds a whole answer, head and body. A timeout alone lets a server drip bytes for ever."""

    def expect(self, timeout: float) -> None:
        self._deadline, self._allowance = time.monotonic() + timeout, _MAX_ON_THE_WIRE

    def recv_into(self, *arguments: Any, **named: Any) -> int:
        if time.monotonic() > self._deadline:
            raise TimeoutError("its answer is too slow")
        count = super().recv_into(*arguments, **named)
        self._deadline += count / _SLOWEST_LINK
        self._allowance -= count
        if self._allowance < 0:
            raise ValueError("its answer is too long")
        return count


class PinnedClient:
    """One connection, kept alive between calls. For one thread."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._connection: http.client.HTTPSConnection | None = None

    def post(
        self, path: str, body: bytes, authorization: str = "", timeout: float = TIMEOUT
    ) -> dict[str, Any]:
        """Every call in the protocol may safely be made twice."""
        headers = {
            "Content-Type": CONTENT_TYPE,
            **({"Authorization": authorization} if authorization else {}),
        }
        url = self._endpoint.url
        try:
            reused = self._connection is not None
            try:
                status, data = self._exchange(path, body, headers, timeout)
            except (ConnectionError, ssl.SSLError):
                if not reused:
                    raise
                self.close()  # the server had closed an idle connection
                status, data = self._exchange(path, body, headers, timeout)
        except (OSError, ValueError, http.client.HTTPException) as error:
            self.close()
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise ServerError(f"cannot reach {url}: {printable(cause)}") from None
        try:
            document = cbor.decode(data, MAX_BODY)
        except cbor.CborError as error:
            raise ServerError(
                f"{url} answered {status} with a body that is not ours: {error}", status
            ) from None
        if status != 200:
            raise ServerError(f"{url} answered {status}: {printable(str(document.get('error')))}", status)
        return document

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _exchange(
        self, path: str, body: bytes, headers: Mapping[str, str], timeout: float
    ) -> tuple[int, bytes]:
        connection = self._connection = self._connection or self._connect()
        connection.sock.settimeout(timeout)
        connection.request("POST", self._endpoint.prefix + path, body, dict(headers))
        cast(_ImpatientSocket, connection.sock).expect(timeout)
        with connection.getresponse() as response:
            data = b"".join(iter(lambda: response.read1(65_536), b""))
        if response.will_close:
            self.close()
        return response.status, data

    def _connect(self) -> http.client.HTTPSConnection:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.sslsocket_class = _ImpatientSocket
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE  # the pin below is the whole check
        endpoint = self._endpoint
        connection = http.client.HTTPSConnection(
            endpoint.host, endpoint.port, timeout=TIMEOUT, context=context
        )
        connection.auto_open = 0  # a silent reconnection would skip the pin
        connection.connect()
        shown = sha256(connection.sock.getpeercert(binary_form=True) or b"").hexdigest()
        if shown not in endpoint.pins:
            connection.close()
            raise ValueError(f"its certificate is not the pinned one, but {shown}")
        return connection

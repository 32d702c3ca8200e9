"""CBOR calls over HTTPS to a server that is known by its certificate's SHA-256."""

from __future__ import annotations

import http.client
import queue
import re
import ssl
from collections.abc import Mapping
from hashlib import sha256
from typing import Any
from urllib.parse import urlsplit

from tvss.errors import TvssError
from tvss.wire import cbor
from tvss.wire.backhaul import CONTENT_TYPE, MAX_BODY
from tvss_server.errors import Unavailable
from tvss_server.text import printable


class Rejected(TvssError):
    def __init__(self, url: str, status: int, text: str) -> None:
        super().__init__(f"{url} answered {status}: {text}")
        self.status = status
        self.text = text


class Client:
    """Threads may share it. Connections are kept for the next call."""

    def __init__(self, url: str, pin: str, timeout: float = 10.0) -> None:
        self.url = url.rstrip("/")
        self.pin = pin.strip().replace(":", "").lower()
        try:
            parts = urlsplit(self.url)
            self._address = parts.hostname or "", parts.port or 443
        except ValueError:
            parts = urlsplit("")
        if parts.scheme != "https" or not parts.hostname or parts.path:
            raise TvssError(f"{url!r} should look like https://HOST:PORT")
        if not re.fullmatch("[0-9a-f]{64}", self.pin):
            raise TvssError("a pin is 64 hexadecimal digits, as the server's `status` prints it")
        self._timeout = timeout
        self._idle: queue.LifoQueue[http.client.HTTPSConnection] = queue.LifoQueue()
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._context.check_hostname = False
        self._context.verify_mode = ssl.CERT_NONE  # `_connect` checks the pin before anything is sent

    def call(self, path: str, document: Mapping[str, Any], authorization: str = "") -> dict[str, Any]:
        return self.post(path, cbor.encode(document), authorization)

    def post(self, path: str, body: bytes, authorization: str = "") -> dict[str, Any]:
        headers = {"Content-Type": CONTENT_TYPE, "Authorization": authorization}
        status, data = self.request("POST", path, body, headers)
        try:
            answer = cbor.decode(data, 2 * MAX_BODY)
        except cbor.CborError as error:
            raise Unavailable(f"{self.url} answered {status} with nonsense: {error}") from None
        if status != 200:
            raise Rejected(self.url, status, printable(str(answer.get("error"))[:300]))
        return answer

    def request(
        self, method: str, path: str, body: bytes | None, headers: Mapping[str, str]
    ) -> tuple[int, bytes]:
        """Every call is idempotent, so one that met a connection gone stale is sent again."""
        while True:
            try:
                connection, reused = self._idle.get_nowait(), True
            except queue.Empty:
                connection, reused = self._connect(), False
            try:
                connection.request(method, path, body, dict(headers))
                response = connection.getresponse()
                data = response.read(2 * MAX_BODY + 1)
            except (OSError, http.client.HTTPException) as error:
                connection.close()
                if reused and not isinstance(error, TimeoutError):
                    continue
                raise Unavailable(f"no answer from {self.url}: {printable(str(error))}") from None
            if response.will_close or not response.isclosed():
                connection.close()
            else:
                self._idle.put(connection)
            return response.status, data

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get_nowait().close()

    def _connect(self) -> http.client.HTTPSConnection:
        connection = http.client.HTTPSConnection(*self._address, timeout=self._timeout, context=self._context)
        connection.auto_open = False  # or it would reconnect without the check below
        try:
            connection.connect()
        except (OSError, UnicodeError) as error:
            raise Unavailable(f"cannot reach {self.url}: {error}") from None
        found = sha256(connection.sock.getpeercert(binary_form=True) or b"").hexdigest()
        if found != self.pin:
            connection.close()
            raise Unavailable(f"{self.url} is not the pinned server: its certificate's SHA-256 is {found}")
        return connection

"""The boxes' pinned HTTPS client, with the errors that a server tells apart."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tvss.config.endpoint import Endpoint
from tvss.errors import TvssError
from tvss.host.https import Answer, PinnedClient, ServerError, cbor_headers
from tvss.wire import cbor
from tvss.wire.backhaul import MAX_BODY
from tvss_server import ca_api
from tvss_server.errors import Unavailable

_URGENT = (ca_api.TOKENS, ca_api.REVOCATIONS)  # a passing vehicle, or every RSU, waits for these


class Rejected(TvssError):
    """The server understood a call, and said no."""

    def __init__(self, url: str, status: int, text: str) -> None:
        super().__init__(f"{url} answered {status}: {text}")
        self.status = status
        self.text = text


class Client:
    """Calls one server, and raises `Rejected` or `Unavailable`. Threads may share it."""

    def __init__(self, url: str, pin: str, timeout: float = 10.0) -> None:
        endpoint = Endpoint.parse(url, pin, "the server's URL", "its pin")
        self.url, self.pin = endpoint.url, " ".join(endpoint.pins)
        self._timeout = timeout
        self._https = PinnedClient(endpoint, max_body=2 * MAX_BODY)

    def call(self, path: str, document: Mapping[str, Any], authorization: str = "") -> dict[str, Any]:
        return self.post(path, cbor.encode(document), authorization)

    def post(self, path: str, body: bytes, authorization: str = "") -> dict[str, Any]:
        try:
            return self._https.read(self.request("POST", path, body, cbor_headers(authorization)))
        except ServerError as error:
            if error.status is None or error.refusal is None:
                raise Unavailable(str(error)) from None
            raise Rejected(self.url, error.status, error.refusal) from None

    def request(self, method: str, path: str, body: bytes | None, headers: Mapping[str, str]) -> Answer:
        return self._https.request(method, path, body or b"", headers, self._timeout, path in _URGENT)

    def close(self) -> None:
        self._https.close()

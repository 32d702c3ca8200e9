"""CBOR over HTTPS to a pinned server: the one client of the boxes and of the backend.

Every call in the protocol may safely be made twice. So a call that meets a kept connection gone stale is sent
again, and an urgent one does not wait to find out: after a short silence it goes out on a new connection too.
"""

from __future__ import annotations

import os
import socket
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, repeat
from typing import Any, NamedTuple

from tvss.config.endpoint import Endpoint
from tvss.config.proxy import proxy_for
from tvss.errors import TvssError
from tvss.host.dialler import WrongPeer
from tvss.host.http_answer import read_answer
from tvss.host.log import printable
from tvss.host.pinned_tls import BoundedSocket, Connector, in_plain_words
from tvss.host.race import Race
from tvss.limits import RateLimit
from tvss.wire import cbor
from tvss.wire.backhaul import CONTENT_TYPE, MAX_BODY

TIMEOUT = 20.0
# Seconds of silence before each resend of an urgent call. With a dead connection and a dead address on both
# hops, RSU to backend to CA, the waits add up to 1.7 s.
FIRST_SILENCES = (0.6, 0.6)
LATER_SILENCE = 1.5
# A second answer shows that the server was only slow, and a slow server must not be asked everything twice.
NEEDLESS_RESENDS_PER_SECOND = 0.2
NEEDLESS_RESEND_BURST = 4
_MAX_HEAD = 64 << 10
_PRIVATE_NAME = " (on OpenWrt, a private name needs dnsmasq's 'localuse' set to 0, and then a reboot)"

Answer = tuple[int, bytes]  # the status and the body


class ServerError(TvssError):
    """A call that failed. `status` is None if no answer came, and `refusal` is the server's own word."""

    def __init__(self, text: str, status: int | None = None, refusal: str | None = None) -> None:
        super().__init__(text)
        self.status = status
        self.refusal = refusal


class WrongServer(ServerError):
    """Something else answered in the server's place, and was told nothing."""


class _Call(NamedTuple):
    message: bytes
    timeout: float
    connections: list[BoundedSocket]  # each that it has gone out on


class PinnedClient:
    """Calls one server, through a proxy if one is set. Threads may share it."""

    def __init__(self, endpoint: Endpoint, max_body: int = MAX_BODY) -> None:
        proxy = endpoint.proxy or proxy_for(endpoint.host, endpoint.port, os.environ)
        self._endpoint = endpoint
        self._route = f"{endpoint.url} through {proxy}" if proxy else endpoint.url
        self._max_body = max_body
        self._connector = Connector(endpoint, proxy)
        self._idle: deque[BoundedSocket] = deque()
        self._needless_resends = RateLimit(NEEDLESS_RESENDS_PER_SECOND, NEEDLESS_RESEND_BURST)

    def post(
        self, path: str, body: bytes, authorization: str = "", timeout: float = TIMEOUT, urgent: bool = False
    ) -> dict[str, Any]:
        return self.read(self.request("POST", path, body, cbor_headers(authorization), timeout, urgent))

    def request(
        self, method: str, path: str, body: bytes, headers: Mapping[str, str], timeout: float, urgent: bool
    ) -> Answer:
        fields = {"Host": self._endpoint.authority, "Content-Length": str(len(body)), **headers}
        lines = [f"{method} {self._endpoint.prefix}{path} HTTP/1.1", *map(": ".join, fields.items())]
        if not all(line.isascii() and line.isprintable() for line in lines):
            raise ServerError(f"cannot call {self._endpoint.url}: a code or a path has a stray character")
        call = _Call("\r\n".join(lines).encode() + b"\r\n\r\n" + body, timeout, [])
        try:
            return self._send_urgently(call) if urgent else self._send(call)
        except (OSError, ValueError) as error:
            cause = in_plain_words(error)
            if isinstance(error, socket.gaierror):
                cause += _PRIVATE_NAME
            kind = WrongServer if isinstance(error, WrongPeer) else ServerError
            raise kind(f"cannot reach {self._route}: {printable(cause)}") from None

    def read(self, answer: Answer) -> dict[str, Any]:
        url, (status, data) = self._endpoint.url, answer
        try:
            document = cbor.decode(data, self._max_body)
        except cbor.CborError as error:
            raise ServerError(
                f"{url} answered {status} with a body that is not ours: {error}", status
            ) from None
        if status != 200:
            refusal = printable(str(document.get("error")))
            raise ServerError(f"{url} answered {status}: {refusal}", status, refusal)
        return document

    def close(self) -> None:
        while connection := self._take_idle():
            connection.close()

    def _take_idle(self) -> BoundedSocket | None:
        with suppress(IndexError):
            return self._idle.pop()
        return None

    def _send(self, call: _Call) -> Answer:
        if connection := self._take_idle():
            began = time.monotonic()
            try:
                return self._exchange(connection, call)
            except OSError:
                self.close()  # what ended this one has ended the others that were idle
                if connection.heard_at > began or time.monotonic() - began > 2 * TIMEOUT:
                    raise  # it was not stale; or the call was held, and its proof may be too old by now
        return self._exchange(self._connector.connect(call.timeout), call)

    def _send_urgently(self, call: _Call) -> Answer:
        race: Race[Answer] = Race(lambda _: self._needless_resends.spend(1))
        race.start(partial(self._send, call))
        deadline = time.monotonic() + call.timeout
        for silence in chain(FIRST_SILENCES, repeat(LATER_SILENCE)):
            if race.wait(min(silence, deadline - time.monotonic())) or (now := time.monotonic()) >= deadline:
                break
            arriving = any(now - connection.heard_at < silence for connection in call.connections)
            if not arriving and self._needless_resends.ready(now):
                race.start(
                    lambda: self._exchange(self._connector.connect(call.timeout, elsewhere=True), call)
                )
        return race.finish()

    def _exchange(self, connection: BoundedSocket, call: _Call) -> Answer:
        call.connections.append(connection)
        try:
            connection.settimeout(call.timeout)
            connection.sendall(call.message)
            connection.expect(call.timeout, self._max_body + _MAX_HEAD)
            with connection.makefile("rb") as stream:
                answer = read_answer(stream)
        except BaseException:
            connection.close()
            raise
        if answer.reusable:
            self._idle.append(connection)
        else:
            connection.close()
        return answer.status, answer.body


def cbor_headers(authorization: str) -> dict[str, str]:
    return {"Content-Type": CONTENT_TYPE, **({"Authorization": authorization} if authorization else {})}

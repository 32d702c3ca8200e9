"""RSUs by the thousand, each with its own key and its own TLS connection, all in this process."""

from __future__ import annotations

import asyncio
import os
import re
import ssl
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from tvss.errors import TvssError
from tvss.pki.authority import Authority
from tvss.pki.crypto import KEY_SIZE, SigningKey
from tvss.pki.region import Position
from tvss.pki.sealed_record import SEALED_RECORD_SIZE
from tvss.wire import backhaul, cbor
from tvss_backend import roster
from tvss_backend.service import rsus
from tvss_ca.enrolment import DEFAULT_MAX_REACH
from tvss_lab.harness.servers import Server
from tvss_server.database import Database, insert_new
from tvss_server.service import DAY

HANDSHAKES_AT_ONCE = 50


def sealed_record(window: int) -> bytes:
    """Noise, which a backend cannot tell from the real thing."""
    return backhaul.SEALED_RECORD + window.to_bytes(4, "big") + os.urandom(SEALED_RECORD_SIZE - 4)


class Caller:
    """One RSU's backhaul. They stand 15 km apart, so each has a list of its own."""

    def __init__(self, authority: Authority, number: int) -> None:
        now, place = (
            int(time.time()),
            Position.from_degrees(30 + number // 100 * 0.14, -110 + number % 100 * 0.17),
        )
        self.reconnections = 0
        self.key = SigningKey(os.urandom(KEY_SIZE))
        self.certificate = authority.certify_rsu(
            self.key.public, now - DAY, now + DAY, number, place, DEFAULT_MAX_REACH
        )

    async def connect(self, backend: Server, context: ssl.SSLContext) -> None:
        place = urlsplit(backend.url)
        self._open = partial(asyncio.open_connection, place.hostname, place.port, ssl=context)
        self._reader, self._writer = await self._open()

    def close(self) -> None:
        if hasattr(self, "_writer"):
            self._writer.transport.abort()

    def request(self, path: str, document: Mapping[str, Any]) -> bytes:
        body = cbor.encode(document)
        proof = backhaul.authorization(self.key, self.certificate, path, body, time.time())
        head = f"POST {path} HTTP/1.1\r\nHost: backend\r\nAuthorization: {proof}\r\n"
        return (
            f"{head}Content-Type: {backhaul.CONTENT_TYPE}\r\nContent-Length: {len(body)}\r\n\r\n".encode()
            + body
        )

    async def send(self, request: bytes) -> dict[str, Any]:
        try:
            head = await self._head_of_answer(request)
        except (asyncio.IncompleteReadError, ConnectionError, RuntimeError):
            # On a loaded machine, the backend may have found the connection idle for too long.
            self._reader, self._writer = await self._open()
            self.reconnections += 1
            head = await self._head_of_answer(request)
        length = re.search(rb"content-length: (\d+)", head)
        body = await self._reader.readexactly(int(length[1]) if length else 0)
        if not head.startswith(b"HTTP/1.1 200"):
            raise TvssError(f"the backend answered {head[9:12].decode()}: {body[:200]!r}")
        return cbor.decode(body, 2 * backhaul.MAX_BODY)

    async def _head_of_answer(self, request: bytes) -> bytes:
        self._writer.write(request)
        return await self._reader.readuntil(b"\r\n\r\n")


@asynccontextmanager
async def crowd(
    authority: Authority, backend: Server, database: Database, size: int
) -> AsyncIterator[list[Caller]]:
    """RSUs that the backend knows already, connected to it."""
    callers = [Caller(authority, number) for number in range(1, size + 1)]
    with database.write() as connection:
        insert_new(
            connection, rsus, [{**roster.row(caller.certificate), "seals": True} for caller in callers]
        )
    context = ssl.create_default_context(cafile=backend.directory / "tls.crt")
    turns = asyncio.Semaphore(HANDSHAKES_AT_ONCE)

    async def join(caller: Caller) -> None:
        async with turns:
            await caller.connect(backend, context)
            await caller.send(caller.request(backhaul.RECORDS, {"records": []}))

    try:
        await asyncio.gather(*map(join, callers))
        yield callers
    finally:
        for caller in callers:
            caller.close()

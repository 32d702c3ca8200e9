"""A TLS session over an emulated connection, whose every step is charged to a processor."""

from __future__ import annotations

import contextlib
import ssl

from tvss_lab.evaluate.baselines import tls
from tvss_lab.evaluate.channel.processor import Processor
from tvss_lab.evaluate.channel.tcp import Connection


class Session:
    """TLS over an emulated connection, charged to a processor."""

    def __init__(self, connection: Connection, context: ssl.SSLContext, processor: Processor) -> None:
        self.connection = connection
        self._processor = processor
        self._context = context
        self._side = "server" if context.protocol == ssl.PROTOCOL_TLS_SERVER else "client"
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._plaintext = b""

    async def handshake(self) -> None:
        """Leaves a client's last flight unsent, to share a packet with its request."""
        self._tls = await self._processor.compute(f"{self._side} start", self._start)
        flight = 0
        while not await self._processor.compute(f"{self._side} flight {flight}", self._shake):
            await self.connection.send(self._outgoing.read())
            self._incoming.write(await self.connection.receive())
            flight += 1

    async def ask(self, request: bytes) -> bytes:
        await self.send(request)
        return await self.receive()

    async def send(self, message: bytes) -> None:
        await self._processor.compute(f"write {len(message)}", self._tls.write, tls.frame(message))
        await self.connection.send(self._outgoing.read())

    async def receive(self) -> bytes:
        while True:
            end = tls.LENGTH_BYTES + int.from_bytes(self._plaintext[: tls.LENGTH_BYTES], "big")
            if len(self._plaintext) >= end:
                message, self._plaintext = self._plaintext[tls.LENGTH_BYTES : end], self._plaintext[end:]
                return message
            if not self._incoming.pending:
                self._incoming.write(await self.connection.receive())
            self._plaintext += await self._processor.compute("read", self._read)

    def _start(self) -> ssl.SSLObject:
        return self._context.wrap_bio(self._incoming, self._outgoing, server_side=self._side == "server")

    def _shake(self) -> bool:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return False
        return True

    def _read(self) -> bytes:
        with contextlib.suppress(ssl.SSLWantReadError):
            return self._tls.read(16384)
        return b""

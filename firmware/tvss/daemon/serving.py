"""The sockets of an online RSU. They share a selector, so the radio's loop watches one descriptor."""

from __future__ import annotations

import selectors
import socket
from collections import deque
from math import inf
from typing import Any

from tvss.component import Component, Moment
from tvss.config.online import Address, address_to_serve
from tvss.config.settings import Settings
from tvss.errors import Reason, Refused
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.limits import RateLimit
from tvss.rsu.lines import LINES, Line
from tvss.rsu.machine import RsuOptions
from tvss.rsu.online import OnlineRsu
from tvss.storage.files import explain
from tvss.storage.identity import RsuIdentity
from tvss.wire.line import GREETING, LineReader, on_line

EVENTS_PER_SECOND = 4000.0  # connections, reads and writes together; the rest waits in the kernel
EVENTS_PER_TURN = 8
READ_SIZE = 4096
SOCKET_BUFFER = 32_768  # bytes each way, so that all the lines together hold little of the kernel's memory
LISTEN_AGAIN = 1.0  # seconds
_IPV6_NETWORK = 8  # bytes: one subscriber has a whole /64


class _Connection:
    """A line's socket, and what is on its way in either direction."""

    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.reader = LineReader()
        self.unsent = b""
        self.has_greeted = False


class Serving(Component):
    """Does its work in `serve` and `flush`, which the daemon calls once the radio has had its turn."""

    def __init__(self, address: Address, rsu: OnlineRsu, loop: Loop, log: Log) -> None:
        self._address = address
        self._rsu = rsu
        self._lines = rsu.lines
        self._loop = loop
        self._log = log
        self._selector = selectors.DefaultSelector()
        self._listener: socket.socket | None = None
        self._listen_at = -inf
        self._connections: dict[Line, _Connection] = {}
        self._ready: deque[selectors.SelectorKey] = deque()
        self._is_ready = True
        self._limit = RateLimit(EVENTS_PER_SECOND, EVENTS_PER_SECOND / 20)
        self._accepted = 0

    @property
    def due(self) -> float:
        if self._rsu.issuing.queued:
            return inf
        return min(self._listen_at, self._lines.due, self._limit.ready_at() if self._is_ready else inf)

    def serve(self, now: Moment) -> None:
        if now.up < self.due:
            return
        if now.up >= self._listen_at:
            self._listen(now.up)
        if self._is_ready and self._limit.ready(now.up):
            self._take_ready(now.up)
        self._rsu.serve_lines(now)

    def flush(self, is_recorded: bool) -> None:
        """No answer leaves before its redemption is in the spool."""
        while self._lines.changed:
            line = self._lines.changed.pop()
            if connection := self._connections.get(line):
                frames, line.outgoing = line.outgoing, []
                if frames and is_recorded:
                    greeting, connection.has_greeted = b"" if connection.has_greeted else GREETING, True
                    connection.unsent += greeting + b"".join(map(on_line, frames))
                    self._write(line, connection)
                if not (line.is_open and is_recorded):
                    self._close(line)

    def status(self, now: Moment) -> dict[str, Any]:
        lines = {"listening": bool(self._listener), "lines": len(self._connections), "calls": self._accepted}
        return {"serve": {"address": str(self._address), **lines}}

    def finish(self) -> None:
        for line in list(self._connections):
            self._close(line)
        if self._listener:
            self._listener.close()

    def _listen(self, now: float) -> None:
        """A box may start before its network has the address."""
        address = self._address
        try:
            self._listener = socket.create_server(
                (*address,), family=address.family, backlog=LINES, dualstack_ipv6=address.host == "::"
            )
        except OSError as error:
            self._listen_at = now + LISTEN_AGAIN
            cause = explain(error).partition(" (while")[0]
            self._log.problem(
                "serve", f"cannot listen on {self._address}: {cause}; free it, or change 'serve'"
            )
            return
        for option in (socket.SO_SNDBUF, socket.SO_RCVBUF):
            self._listener.setsockopt(socket.SOL_SOCKET, option, SOCKET_BUFFER)
        self._listener.setblocking(False)
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._listen_at = inf
        self._log.problem("serve", None)

    def _on_ready(self) -> None:
        self._is_ready = True
        del self._loop.readers[self._selector]

    def _take_ready(self, now: float) -> None:
        if not self._ready:
            self._ready += [key for key, _ in self._selector.select(0)]
        for _ in range(min(EVENTS_PER_TURN, len(self._ready))):
            self._limit.spend(1)
            line = self._ready.popleft().data
            if line is None:
                self._accept(now)
            elif connection := self._connections.get(line):
                self._write(line, connection) if connection.unsent else self._read(line, connection, now)
        if not self._ready:
            self._is_ready = False
            self._loop.readers[self._selector] = self._on_ready

    def _accept(self, now: float) -> None:
        assert self._listener
        try:
            sock, (host, *_) = self._listener.accept()
        except OSError:  # it has gone again, or we have no descriptor to spare
            return
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        is_ipv4, bare = "." in host, host.partition("%")[0]
        line = self._rsu.open_line(
            host if is_ipv4 else socket.inet_pton(socket.AF_INET6, bare)[:_IPV6_NETWORK], now
        )
        self._connections[line] = _Connection(sock)
        self._selector.register(sock, selectors.EVENT_READ, line)
        self._accepted += 1

    def _read(self, line: Line, connection: _Connection, now: float) -> None:
        try:
            data = connection.socket.recv(READ_SIZE)
            frames = connection.reader.read(data)
        except BlockingIOError:
            return
        except (OSError, Refused) as error:
            self._lines.end(line, Reason.MALFORMED if isinstance(error, Refused) else None)
            return
        if connection.reader.greeted and not line.has_greeted:
            self._rsu.greet(line)
        for wsm in frames:
            if line.is_open:
                self._lines.receive(line, wsm, now)
        if not data:
            self._lines.end(line)

    def _write(self, line: Line, connection: _Connection) -> None:
        try:
            connection.unsent = connection.unsent[connection.socket.send(connection.unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            self._lines.end(line)
            return
        if line.is_blocked != bool(connection.unsent):  # one that does not read is not listened to
            line.is_blocked = bool(connection.unsent)
            wanted = selectors.EVENT_WRITE if line.is_blocked else selectors.EVENT_READ
            self._selector.modify(connection.socket, wanted, line)
            self._lines.review(line)

    def _close(self, line: Line) -> None:
        self._lines.end(line)
        sock = self._connections.pop(line).socket
        self._selector.unregister(sock)
        sock.close()


def online_rsu(
    settings: Settings, identity: RsuIdentity, options: RsuOptions, loop: Loop, log: Log
) -> tuple[OnlineRsu, Serving]:
    rsu, address = OnlineRsu(*identity, options), address_to_serve(settings)
    assert address
    return rsu, Serving(address, rsu, loop, log)

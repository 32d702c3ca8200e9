"""The daemon's end of the control socket. No client, however slow or rude, can hold up the radio."""

from __future__ import annotations

import os
import socket
import stat
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from tvss.errors import Refused, TvssError
from tvss.host.feed import BATCH_SIZE, Feed
from tvss.host.loop import Loop
from tvss.host.unix_socket import short_address
from tvss.storage.files import failing_to
from tvss.wire import control
from tvss.wire.cbor import CborError, field

MAX_CLIENTS = 64
_READ_SIZE = 65_536

Document = dict[str, Any]
Handler = Callable[[Document], Mapping[str, Any]]  # with a `feed` in the reply, the client subscribes


class _Client:
    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.incoming = bytearray()
        self.outgoing = bytearray()
        self.feed: Feed | None = None
        self.has_more = False  # `incoming` may hold another whole request


def answer(handlers: Mapping[str, Handler], request: Document) -> Mapping[str, Any]:
    try:
        if request.get("version") != control.VERSION:
            raise TvssError(f"this daemon speaks version {control.VERSION} of the control protocol")
        call = field(request, "call", str)
        if call not in handlers:
            raise TvssError(f"this daemon has no call {call[:40]!r}; it has {', '.join(handlers)}")
        return handlers[call](request)
    except Refused as refusal:
        return {"refused": refusal.reason.value}
    except (CborError, TvssError) as error:
        return {"error": str(error)}


class ControlServer:
    """A client gets one call a turn, and its next only when its socket has taken the last reply."""

    def __init__(self, path: str, loop: Loop, handlers: Mapping[str, Handler]) -> None:
        self._path = path
        self._loop = loop
        self.handlers = dict(handlers)
        self._clients: list[_Client] = []
        self.on_feeds: Callable[[list[Feed]], None] = lambda feeds: None  # told all, when one comes or goes
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        with failing_to("make the control socket", path):
            self._bind()
        self._socket.setblocking(False)
        loop.readers[self._socket] = self._accept

    def flush(self) -> None:
        """Writes what has been pushed to the feeds, as far as their clients have room."""
        for client in [
            each for each in self._clients if each.feed and each.feed.waiting and not each.outgoing
        ]:
            self._write(client)

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        self._loop.drop(self._socket)
        with suppress(OSError):
            os.unlink(self._path)

    def _bind(self) -> None:
        os.makedirs(os.path.dirname(self._path), 0o750, exist_ok=True)
        with short_address(self._path) as address:
            if os.path.lexists(self._path):
                if not stat.S_ISSOCK(os.lstat(self._path).st_mode):
                    raise TvssError(f"{self._path} is in the way: the control socket needs a path of its own")
                with socket.socket(socket.AF_UNIX) as probe:
                    if probe.connect_ex(address) == 0:
                        raise TvssError(f"another daemon is answering on {self._path}: stop it first")
                os.unlink(self._path)
            self._socket.bind(address)
        os.chmod(self._path, 0o660)  # nobody can connect before `listen`
        self._socket.listen(MAX_CLIENTS)

    def _accept(self) -> None:
        try:
            sock, _ = self._socket.accept()
        except OSError:
            return
        sock.setblocking(False)
        client = _Client(sock)
        self._clients.append(client)
        self._loop.readers[sock] = partial(self._read, client)
        if len(self._clients) > MAX_CLIENTS:
            self._dismiss(client, f"the daemon has its limit of {MAX_CLIENTS} clients")

    def _read(self, client: _Client) -> None:
        try:
            data = client.socket.recv(_READ_SIZE)
        except OSError:
            data = b""
        if not data:
            self._drop(client)
            return
        client.incoming += data
        self._serve(client)

    def _serve(self, client: _Client) -> None:
        if not client.outgoing:
            try:
                request = control.take(client.incoming)
            except CborError as error:
                self._dismiss(client, f"bad request: {error}")
                return
            client.has_more = request is not None and bool(client.incoming)
            if request is not None:
                reply = dict(answer(self.handlers, request))
                if "feed" in reply:
                    client.feed = reply.pop("feed")
                    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * BATCH_SIZE)
                    self._list_feeds()
                client.outgoing += control.pack(reply)
        self._write(client)

    def _write(self, client: _Client) -> None:
        sock, loop, feed = client.socket, self._loop, client.feed
        if feed and not client.outgoing:
            client.outgoing += feed.take()
        try:
            if client.outgoing:
                del client.outgoing[: sock.send(client.outgoing)]
        except BlockingIOError:
            pass
        except OSError:
            self._drop(client)
            return
        if client.outgoing or client.has_more or (feed and feed.waiting):
            loop.readers.pop(sock, None)
            loop.writers[sock] = partial(self._serve, client)
        else:
            loop.writers.pop(sock, None)
            loop.readers[sock] = partial(self._read, client)

    def _dismiss(self, client: _Client, why: str) -> None:
        with suppress(OSError):
            client.socket.send(client.outgoing + control.pack({"error": why}))
        self._drop(client)

    def _drop(self, client: _Client) -> None:
        if client in self._clients:  # a call that flushes may have dropped its own caller
            self._clients.remove(client)
        self._loop.drop(client.socket)
        if client.feed:
            self._list_feeds()

    def _list_feeds(self) -> None:
        self.on_feeds([client.feed for client in self._clients if client.feed])

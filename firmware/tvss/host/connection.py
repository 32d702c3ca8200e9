"""A program's end of the control socket."""

from __future__ import annotations

import socket
from contextlib import suppress
from typing import Any

from tvss.errors import Reason, Refused, TvssError
from tvss.host.unix_socket import short_address
from tvss.wire import control
from tvss.wire.cbor import CborError


class NoDaemonError(TvssError):
    """Nothing answers on the control socket."""


class Connection:
    """Connects at its first call, and again after the daemon restarts."""

    def __init__(self, path: str, timeout: float) -> None:
        self._path = path
        self._timeout = timeout
        self._socket: socket.socket | None = None
        self._buffer = bytearray()

    def another(self) -> Connection:
        return Connection(self._path, self._timeout)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket, self._buffer = None, bytearray()

    def fileno(self) -> int:
        return self._socket.fileno() if self._socket else -1

    def subscribe(self, call: str, **arguments: object) -> dict[str, Any]:
        """Makes a call that opens a feed."""
        try:
            return self.call(call, **arguments)
        except TvssError:
            self.close()
            raise

    def fed(self, timeout: float | None) -> dict[str, Any] | None:
        """The next document of the feed; None after that much silence, or once closed."""
        sock = self._socket
        if sock is None:
            return None
        if sock.gettimeout() != timeout:
            sock.settimeout(timeout)
        try:
            return self._receive(sock)
        except (socket.timeout, BlockingIOError):
            return None
        except OSError as error:
            self.close()
            raise self._fault(error) from None

    def arrived(self) -> list[dict[str, Any]]:
        """The feed's documents after one read, for a caller who has seen that the socket is readable."""
        assert self._socket is not None
        try:
            self._read(self._socket)
            return control.take_fed(self._buffer)
        except OSError as error:
            self.close()
            raise self._fault(error) from None

    def call(self, call: str, **arguments: object) -> dict[str, Any]:
        """An argument of None is left out."""
        given = {name: value for name, value in arguments.items() if value is not None}
        request = control.pack({"version": control.VERSION, "call": call, **given})
        if len(request) > control.MAX_SIZE:
            raise Refused(Reason.TOO_LONG)
        try:
            reply = self._receive(self._deliver(request))
        except OSError as error:
            self.close()
            raise self._fault(error) from None
        except BaseException:  # interrupted: the reply must not be taken for the next call's
            self.close()
            raise
        if "refused" in reply:
            known = {reason.value: reason for reason in Reason}
            raise Refused(known.get(reply["refused"], Reason.REFUSED_BY_PEER))
        if "error" in reply:
            raise TvssError(reply["error"])
        return reply

    def _deliver(self, request: bytes) -> socket.socket:
        if self._socket is not None:
            try:
                self._socket.sendall(request)
                return self._socket
            except ConnectionError:  # the daemon has restarted, and heard none of this call
                self.close()
        sock = self._connect()
        with suppress(ConnectionError):  # a daemon that hung up may have said why
            sock.sendall(request)
        return sock

    def _connect(self) -> socket.socket:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        self._socket.settimeout(self._timeout)
        with short_address(self._path) as address:
            self._socket.connect(address)
        return self._socket

    def _receive(self, sock: socket.socket) -> dict[str, Any]:
        while (document := self._take()) is None:
            self._read(sock)
        return document

    def _read(self, sock: socket.socket) -> None:
        data = sock.recv(65_536)
        if not data:
            raise ConnectionResetError(0, "it closed the connection")
        self._buffer += data

    def _take(self) -> dict[str, Any] | None:
        try:
            return control.take(self._buffer)
        except CborError:
            raise ConnectionResetError(0, "what answers there is not TVSS") from None

    def _fault(self, error: OSError) -> TvssError:
        if isinstance(error, PermissionError):
            return TvssError(f"not allowed to use {self._path}: run as its owner, or join its group")
        return NoDaemonError(f"no daemon answers on {self._path} ({error.strerror or error}): is it running?")

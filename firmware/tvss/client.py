"""A program's way to sign, verify, send and receive through the daemon. docs/client.md has examples.

with Client.from_config() as box:
    box.send(b"hard braking")
    for message in box.listen():
        print(message.pseudonym, message.payload)
"""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from tvss.config.file import load_settings
from tvss.config.settings import DEFAULT_PATH
from tvss.errors import Reason, Refused, TvssError
from tvss.host.unix_socket import short_address
from tvss.wire import control
from tvss.wire.cbor import CborError

__all__ = ["Client", "Message", "NoDaemonError", "Reason", "Refused", "TvssError"]


class NoDaemonError(TvssError):
    """Nothing answers on the control socket."""


class Message(NamedTuple):
    """A message that passed every check."""

    payload: bytes
    time: float  # Unix time, by the sender's clock
    pseudonym: str  # the PC's id, in hex
    window: int
    issuer: int  # the number of the RSU that issued the PC
    signed: bytes  # the whole signed message, for `report`


class Client:
    """For one thread. A refusal raises `Refused`, which has a `reason`; any other fault, `TvssError`."""

    def __init__(self, socket_path: str, timeout: float = 10.0) -> None:
        self._path = socket_path
        self._timeout = timeout
        self._socket: socket.socket | None = None
        self._buffer = bytearray()

    @classmethod
    def from_config(cls, path: str = DEFAULT_PATH, timeout: float = 10.0) -> Client:
        return cls(load_settings(path).main.control_socket, timeout)

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The next call connects again."""
        if self._socket is not None:
            self._socket.close()
        self._socket, self._buffer = None, bytearray()

    def status(self) -> dict[str, Any]:
        return self._call("status")

    def sign(self, payload: bytes) -> bytes:
        return bytes(self._call("sign", payload=bytes(payload))["signed"])

    def verify(self, signed: bytes) -> Message:
        return _message({**self._call("verify", signed=bytes(signed)), "signed": bytes(signed)})

    def send(self, payload: bytes) -> None:
        """Signs and broadcasts, once. Nothing tells whether anyone heard it."""
        self._call("send", payload=bytes(payload))

    def listen(self, timeout: float | None = None) -> Iterator[Message]:
        """Each verified message heard from this call on. It ends after `timeout` seconds of silence."""
        listener = Client(self._path, self._timeout)
        try:
            listener._call("listen")
        except TvssError:
            listener.close()
            raise
        return listener._messages(timeout)

    def report(self, signed: bytes, note: str = "") -> None:
        """Hands a signed message to the operator, through the next RSU, as evidence of misbehaviour."""
        self._call("report", signed=bytes(signed), note=note)

    def prefetch(self, windows: int) -> None:
        """Has the OBU ask the next RSU for PCs this many windows ahead, or as many as it allows."""
        self._call("prefetch", windows=windows)

    def reload_tokens(self) -> None:
        """Has the OBU pick up tokens that were put into its state folder."""
        self._call("reload_tokens")

    def _messages(self, timeout: float | None) -> Iterator[Message]:
        assert self._socket is not None
        self._socket.settimeout(timeout)
        with self:
            try:
                while True:
                    yield _message(self._receive(self._socket))
            except (socket.timeout, BlockingIOError):
                return
            except OSError as error:
                raise self._fault(error) from None

    def _call(self, call: str, **arguments: object) -> dict[str, Any]:
        request = control.pack({"version": control.VERSION, "call": call, **arguments})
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
            with suppress(ConnectionError):  # the daemon has restarted, and heard none of this call
                self._socket.sendall(request)
                return self._socket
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
        try:
            while (document := control.take(self._buffer)) is None:
                data = sock.recv(65_536)
                if not data:
                    raise ConnectionResetError(0, "it closed the connection")
                self._buffer += data
        except CborError:
            raise ConnectionResetError(0, "what answers there is not TVSS") from None
        return document

    def _fault(self, error: OSError) -> TvssError:
        if isinstance(error, PermissionError):
            return TvssError(f"not allowed to use {self._path}: run as its owner, or join its group")
        return NoDaemonError(f"no daemon answers on {self._path} ({error.strerror or error}): is it running?")


def _message(fields: dict[str, Any]) -> Message:
    return Message(*(fields[name] for name in Message._fields))

"""A program's way to sign, verify, send and receive through the daemon. docs/client.md has examples.

with Client.from_config() as box:
    box.send(b"hard braking")
    for message in box.listen():
        print(message.pseudonym, message.payload)
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any, NamedTuple, TypeVar

from tvss.config.file import load_settings
from tvss.config.settings import DEFAULT_PATH
from tvss.errors import Reason, Refused, TvssError
from tvss.host.connection import Connection, NoDaemonError
from tvss.wire.control import BEAT_INTERVALS, LIFETIMES

__all__ = [
    "Beat",
    "Client",
    "Listener",
    "Message",
    "NoDaemonError",
    "Reason",
    "Refused",
    "Stream",
    "TvssError",
]

_RECONNECT_PAUSE = 0.2  # seconds

_Self = TypeVar("_Self", bound="_Connected")


class _MessageFields(NamedTuple):
    payload: bytes
    time: float  # Unix time, by the sender's clock
    pseudonym: str  # the PC's id, in hex; empty for an RSU's message
    window: int
    issuer: int  # the number of the RSU that issued the PC
    signed: bytes  # the whole signed message, for `report`


class Message(_MessageFields):
    """A message that passed every check. Programs unpack it as six values, so the rest are attributes."""

    psid: int | None = None  # its type
    rsu: int | None = None  # the RSU that signed it; None for a vehicle's
    missed: int = 0  # how many this listener lost just before it


class Beat(NamedTuple):
    """The moment to send: what is sent at once waits for nothing."""

    pseudonym: str | None  # None on an RSU
    new: bool  # the first beat under this pseudonym: change every identifier and counter of your own
    time: float


class _Connected:
    _connection: Connection

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()


class Client(_Connected):
    """For one thread. A refusal raises `Refused`, which has a `reason`; any other fault, `TvssError`.

    Every time and interval is in seconds.
    """

    def __init__(self, socket_path: str, timeout: float = 10.0) -> None:
        self._connection = Connection(socket_path, timeout)
        _check_timeout(timeout)

    @classmethod
    def from_config(cls, path: str = DEFAULT_PATH, timeout: float = 10.0) -> Client:
        return cls(load_settings(path).main.control_socket, timeout)

    def status(self) -> dict[str, Any]:
        return self._call("status")

    def sign(self, payload: bytes, *, pseudonym: str | None = None) -> bytes:
        return bytes(self._call("sign", payload=bytes(payload), pseudonym=pseudonym)["signed"])

    def verify(self, signed: bytes, *, rsus: bool = False) -> Message:
        return _message({**self._call("verify", signed=bytes(signed), rsus=rsus), "signed": bytes(signed)})

    def send(
        self,
        payload: bytes,
        *,
        psid: int | None = None,
        pseudonym: str | None = None,
        urgent: bool = False,
        periodic: bool = False,
        lifetime: float | None = None,
    ) -> None:
        """Signs and broadcasts, once. Nothing tells whether anyone heard it.

        A `periodic` message may give way to the next of its PSID. `lifetime` is the seconds that it may wait.
        """
        self._call(
            "send",
            payload=bytes(payload),
            psid=psid,
            pseudonym=pseudonym,
            urgent=urgent or None,
            periodic=periodic or None,
            lifetime=lifetime,
        )

    def stream(
        self, psid: int, interval: float = 0.1, timeout: float | None = None, *, reconnect: bool = False
    ) -> Stream:
        """For a periodic sender: a beat every `interval` seconds. They end after `timeout` with none.

        With `reconnect`, the beats only pause while the daemon is away.
        """
        least, most = BEAT_INTERVALS
        if not (0 < interval < inf and least <= round(interval * 1000) <= most):
            raise TvssError(
                f"'interval' must be from {least / 1e3:g} to {most / 1e3:g} seconds, not {interval}"
            )
        return Stream(self._connection, psid, interval, timeout, reconnect)

    def listen(
        self,
        timeout: float | None = None,
        *,
        psids: Iterable[int] | None = None,
        rsus: bool = False,
        backlog: int | None = None,
        reconnect: bool = False,
    ) -> Listener:
        """Each verified message heard from this call on. It ends after `timeout` seconds of silence.

        With `reconnect`, a daemon that is away is only silence.
        """
        wanted = None if psids is None else list(psids)
        return Listener(self._connection, timeout, reconnect, psids=wanted, rsus=rsus, backlog=backlog)

    def report(self, signed: bytes, note: str = "") -> None:
        """Hands a signed message to the operator, as evidence of misbehaviour. An OBU waits for an RSU."""
        self._call("report", signed=bytes(signed), note=note)

    def prefetch(self, windows: int) -> None:
        """Has the OBU ask the next RSU for PCs this many windows ahead, or as many as it allows.

        It returns at once. When the status has `prefetching` false, its `prefetched` tells what is missing.
        """
        self._call("prefetch", windows=windows)

    def reload_tokens(self) -> None:
        """Has the OBU pick up tokens that were put into its state folder."""
        self._call("reload_tokens")

    def _call(self, call: str, **arguments: object) -> dict[str, Any]:
        return self._connection.call(call, **arguments)


class _Subscription(_Connected):
    def __init__(
        self, beside: Connection, timeout: float | None, reconnect: bool, call: str, **arguments: object
    ) -> None:
        self._connection = beside.another()
        self._timeout = timeout
        self._reconnects = reconnect
        self._subscribe = partial(self._connection.subscribe, call, **arguments)
        _check_timeout(timeout)
        with self._outlasting_the_daemon():
            self._subscribe()

    def __del__(self) -> None:
        self.close()

    def close(self) -> None:
        self._reconnects = False
        super().close()

    def _outlasting_the_daemon(self) -> suppress:
        return suppress(*[NoDaemonError] * self._reconnects)

    def _fed(self) -> dict[str, Any] | None:
        """The next document; None once closed, or after the timeout."""
        if not self._reconnects:
            return self._connection.fed(self._timeout)
        left, began = self._timeout, time.monotonic()
        while self._reconnects:
            with suppress(NoDaemonError):
                if self._connection.fileno() < 0:
                    self._subscribe()
                return self._connection.fed(left)
            time.sleep(_RECONNECT_PAUSE if left is None else min(left, _RECONNECT_PAUSE))
            if self._timeout is not None and (left := began + self._timeout - time.monotonic()) <= 0:
                break
        return None


class Listener(_Subscription, Iterator[Message]):
    """The messages that a box hears, on a connection of its own. It skips any that grew too old unread."""

    def __init__(
        self, beside: Connection, timeout: float | None, reconnect: bool = False, **wanted: object
    ) -> None:
        super().__init__(beside, timeout, reconnect, "listen", **wanted)

    def __next__(self) -> Message:
        missed = 0
        while (fields := self._fed()) is not None:
            missed += fields.get("missed", 0)
            if time.monotonic() <= fields.get("expires", inf):
                return _message(fields, missed)
            missed += 1
        self.close()
        raise StopIteration


class Stream(_Subscription, Iterator[Beat]):
    """Yields each `Beat`. What is sent belongs to the pseudonym of the last beat yielded."""

    def __init__(
        self, sender: Connection, psid: int, interval: float, timeout: float | None, reconnect: bool = False
    ) -> None:
        super().__init__(sender, timeout, reconnect, "stream", interval=round(interval * 1000))
        self._sender = sender
        self._psid = psid
        self._lifetime = min(interval, LIFETIMES[1])
        self._beat: Beat | None = None

    def __next__(self) -> Beat:
        while (fields := self._fed()) is not None:
            # An answer to a beat that has passed would have to wait, so the next is the one to answer.
            if fields["event"] == "beat" and time.monotonic() <= fields["expires"]:
                new = self._beat is None or self._beat.pseudonym != fields["pseudonym"]
                self._beat = Beat(fields["pseudonym"], new, fields["time"])
                return self._beat
        self.close()
        raise StopIteration

    def send(self, payload: bytes, *, urgent: bool = False) -> None:
        """If that pseudonym has gone, it is refused: take the next beat, and make the payload anew."""
        pseudonym, _, beat = self._beat or (None, None, None)
        with self._outlasting_the_daemon():
            self._sender.call(
                "send",
                payload=bytes(payload),
                psid=self._psid,
                pseudonym=pseudonym,
                beat=beat,
                urgent=urgent or None,
                periodic=True,
                lifetime=None if urgent else self._lifetime,
            )
            return
        raise Refused(Reason.SEND_FAILED)


def _check_timeout(timeout: float | None) -> None:
    if timeout is not None and not 0 <= timeout < 1e9:
        raise TvssError(f"'timeout' must be None, or from 0 to 1e9 seconds, not {timeout}")


def _message(fields: dict[str, Any], missed: int = 0) -> Message:
    fields["pseudonym"] = fields["pseudonym"] or ""
    message = Message._make(fields[name] for name in Message._fields)
    message.psid, message.rsu, message.missed = fields.get("psid"), fields.get("rsu"), missed
    return message

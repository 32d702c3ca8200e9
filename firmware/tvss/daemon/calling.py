"""Makes the calls that an `OnlineObu` asks for. Only the connecting waits, and that is on a thread."""

from __future__ import annotations

import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from tvss.component import Moment, Periodic
from tvss.config.online import online_proxy, online_rsus
from tvss.config.settings import Settings
from tvss.errors import Refused
from tvss.events import Event
from tvss.host.clock import uptime
from tvss.host.dialler import why_it_failed
from tvss.host.line import DIAL_TIMEOUT, dialler_for, lacks_network, watch_network
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.host.race import first_of
from tvss.obu.calls import Calls, Dial, HangUp, Say
from tvss.obu.machine import ObuOptions
from tvss.obu.online import OnlineObu
from tvss.obu.wallet import Wallet
from tvss.wire.line import LineReader, on_line

HEAD_START = 0.5  # seconds that an RSU has before the next is tried too
READ_SIZE = 8192  # bytes in a turn, so that the radio waits for few signatures


class Calling(Periodic):
    """Carries out the events of `Calls`, and gives it and `receive` what comes back."""

    def __init__(
        self,
        settings: Settings,
        calls: Calls,
        receive: Callable[[bytes, Moment], None],
        now: Callable[[], float],
        loop: Loop,
        log: Log,
    ) -> None:
        self._addresses = online_rsus(settings)
        self._diallers = [dialler_for(address, online_proxy(settings)) for address in self._addresses]
        self._calls = calls
        self._receive = receive
        self._now = now
        self._loop = loop
        self._log = log
        self._socket: socket.socket | None = None
        self._has_network = True
        self._bytes = 0
        if watch := watch_network():
            loop.readers[watch] = partial(self._on_network_change, watch)

    def handle(self, event: Event) -> None:
        if isinstance(event, Dial):
            self._loop.spawn(partial(self._dial, event.rsus))
        elif isinstance(event, Say) and self._socket:
            try:
                self._socket.sendall(data := on_line(event.wsm))
                self._bytes += len(data)
            except OSError as error:  # a full buffer too: an RSU that reads nothing is of no use
                self._calls.hang_up(why_it_failed(error))
        elif isinstance(event, HangUp):
            self.finish()

    def tend(self) -> None:
        faults = "; ".join(f"{address}: {fault}" for address, fault in self._faults.items())
        is_failing = self._calls.is_failing and self._has_network
        self._log.problem("online RSU", f"none gives a PC ({faults})" if is_failing else None)

    def status(self, now: Moment) -> dict[str, Any]:
        rsu = self._calls.rsu
        return {
            "online_rsus": {
                "calls": self._calls.made,
                "bytes": self._bytes,
                "connected_to": None if rsu is None else str(self._addresses[rsu]),
                "has_network": self._has_network,
                "faults": self._faults,
            }
        }

    def finish(self) -> None:
        if self._socket:
            self._loop.drop(self._socket)
            self._socket = None

    @property
    def _faults(self) -> dict[str, str]:
        return {str(self._addresses[rsu]): fault for rsu, fault in sorted(self._calls.faults.items())}

    def _on_network_change(self, watch: socket.socket) -> None:
        with suppress(OSError):  # it is empty, or has overflowed
            while True:
                watch.recv(READ_SIZE)
        self._calls.network_changed(uptime())

    def _dial(self, rsus: list[int]) -> None:
        errors: dict[int, Exception] = {}

        def attempt(rsu: int) -> tuple[int, socket.socket]:
            try:
                return rsu, self._diallers[rsu].connect(DIAL_TIMEOUT)
            except (OSError, ValueError) as error:
                errors[rsu] = error
                raise

        try:
            found = first_of(
                [partial(attempt, rsu) for rsu in rsus], HEAD_START, lambda late: late[1].close()
            )
        except (OSError, ValueError):
            self._loop.post(partial(self._on_unanswered, errors))
        else:
            self._loop.post(partial(self._on_connected, *found))

    def _on_unanswered(self, errors: dict[int, Exception]) -> None:
        self._has_network = not all(map(lacks_network, errors.values()))
        if self._has_network:
            self._calls.unanswered({rsu: why_it_failed(error) for rsu, error in errors.items()})
        else:
            self._calls.has_no_network(uptime())

    def _on_connected(self, rsu: int, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._socket, self._has_network = connection, True
        self._loop.readers[connection] = partial(self._read, connection, LineReader(greeted=True))
        self._calls.connected(rsu, uptime())

    def _read(self, connection: socket.socket, reader: LineReader) -> None:
        try:
            data = connection.recv(READ_SIZE)
            self._bytes += len(data)
            for wsm in reader.read(data):
                self._receive(wsm, Moment(self._now(), uptime()))
            if not data:
                self._calls.hang_up("it hung up")
        except BlockingIOError:
            return
        except (OSError, Refused) as error:
            self._calls.hang_up("it sent rubbish" if isinstance(error, Refused) else why_it_failed(error))


def online_obu(
    settings: Settings, wallet: Wallet, options: ObuOptions, now: Callable[[], float], loop: Loop, log: Log
) -> tuple[OnlineObu, Calling]:
    obu = OnlineObu(wallet, len(online_rsus(settings)), options)
    return obu, Calling(settings, obu.calls, obu.receive_by_line, now, loop, log)

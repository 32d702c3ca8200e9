"""What both daemons do: run a state machine against a link, a clock and a control socket."""

from __future__ import annotations

import signal
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import Any

from tvss import __version__
from tvss.config.settings import Settings
from tvss.errors import Reason
from tvss.host.control import ControlServer, Document, Handler
from tvss.host.link import link_class
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.pki.message import Message
from tvss.station import Station
from tvss.wire.cbor import field

TEND_INTERVAL = 1.0  # seconds
DROP_REPORT_INTERVAL = 60.0
_EVERYDAY = (Reason.OVERHEARD, Reason.REPEAT, Reason.OTHER_PSID, Reason.NOT_WSMP)


def describe(message: Message) -> dict[str, Any]:
    return {
        "payload": message.payload,
        "time": message.time,
        "pseudonym": message.pseudonym.id.hex(),
        "window": message.pseudonym.window,
        "issuer": message.pseudonym.issuer.number,
        "signed": message.raw,
    }


class Daemon(ABC):
    ROLE: str

    def __init__(
        self,
        settings: Settings,
        interface: str,
        station: Station,
        loop: Loop,
        log: Log,
        calls: Mapping[str, Handler],
    ) -> None:
        self._station = station
        self._loop = loop
        self._log = log
        self._stopping = False
        self._reported_drops: Counter[Reason] = Counter()
        self._drops_reported_at = time.monotonic()
        self._link = link_class(interface)(interface, self.ROLE, loop, self._on_frame, station.drops)
        self._link.open()
        calls = {"status": self._status, "verify": self._verify, **calls}
        self._control = ControlServer(settings.main.control_socket, loop, calls)

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under `nohup`
                signal.signal(number, lambda *_: self._loop.post(self._stop))
        self._log.info(f"version {__version__}, on {self._link.name}")
        tend_at = 0.0
        try:
            while not self._stopping:
                if time.monotonic() >= tend_at:
                    tend_at = time.monotonic() + TEND_INTERVAL
                    self._tend()
                self._turn()
                self._loop.wait(min(self._station.next_timer() - self._now(), tend_at - time.monotonic()))
        finally:
            self._finish()
            self._control.close()
            self._link.close()

    @abstractmethod
    def _now(self) -> float: ...

    @abstractmethod
    def _turn(self) -> None:
        """Gives the state machine its turn, handles its events and sends its frames."""

    @abstractmethod
    def _finish(self) -> None: ...

    @abstractmethod
    def _own_status(self) -> dict[str, Any]: ...

    def _tend(self) -> None:
        self._link.open()
        self._log.problem("radio", self._link.fault)
        self._link.count_kernel_drops()
        if time.monotonic() - self._drops_reported_at > DROP_REPORT_INTERVAL:
            new = self._station.drops - self._reported_drops
            self._reported_drops, self._drops_reported_at = self._station.drops.copy(), time.monotonic()
            counts = [f"{count} {reason.value}" for reason, count in new.items() if reason not in _EVERYDAY]
            if counts:
                self._log.info("dropped in the last minute: " + ", ".join(counts))

    def _on_frame(self, wsm: bytes) -> None:
        self._station.receive(wsm, self._now())

    def _publish(self, message: Message) -> None:
        if self._control.has_listeners and self._control.publish(describe(message)):
            self._station.drops[Reason.OVERLOAD] += 1

    def _stop(self) -> None:
        self._stopping = True

    def _status(self, request: Document) -> dict[str, Any]:
        self._link.count_kernel_drops()
        return {
            **self._station.status(self._now()),
            **self._own_status(),
            "version": __version__,
            "interface": self._link.name,
            "problems": self._log.problems,
        }

    def _verify(self, request: Document) -> dict[str, Any]:
        message = describe(self._station.verify(field(request, "signed", bytes), self._now()))
        del message["signed"]  # the caller has it, and twice the payload might not fit
        return message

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
from tvss.events import Event
from tvss.host.control import ControlServer, Document, Handler
from tvss.host.link import link_class
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.station import Station

TEND_INTERVAL = 1.0  # seconds
DROP_REPORT_INTERVAL = 60.0
_EVERYDAY = (Reason.OVERHEARD, Reason.REPEAT, Reason.OTHER_PSID, Reason.NOT_WSMP)


class Service:
    """One subject of a daemon: its control calls, its events, its upkeep and its share of the status."""

    ready = True

    def calls(self) -> Mapping[str, Handler]:
        return {}

    def before_turn(self) -> None:
        """Called before each turn of the state machine, so it must be quick."""

    def handle(self, event: Event) -> None:
        """Called with every event."""

    def tend(self) -> None:
        """Called once a second."""

    def status(self) -> dict[str, Any]:
        return {}

    def finish(self) -> None:
        """The process is about to end."""


class Daemon(ABC):
    """The main loop: read frames, give the state machine a turn, handle its events and send its frames."""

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
        self.station = station
        self.loop = loop
        self.log = log
        self.services: list[Service] = []
        self._stopping = False
        self._reported_drops: Counter[Reason] = Counter()
        self._drops_reported_at = time.monotonic()
        self.link = link_class(interface)(interface, self.ROLE, loop, self._on_frame, station.drops)
        self.link.open()
        calls = {"status": self._status, **calls}
        self.control = ControlServer(settings.main.control_socket, loop, calls)

    def add(self, service: Service) -> None:
        self.services.append(service)
        self.control.handlers.update(service.calls())

    def transmit(self, frames: list[bytes]) -> None:
        for wsm in frames:
            self.link.send(wsm)

    def take_events(self) -> list[Event]:
        """The state machine's events, once every service has seen them."""
        events = self.station.take_events()
        for event in events:
            for service in self.services:
                service.handle(event)
        return events

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under `nohup`
                signal.signal(number, lambda *_: self.loop.post(self._stop))
        self.log.info(f"version {__version__}, on {self.link.name}")
        tend_at = 0.0
        try:
            while not self._stopping:
                if time.monotonic() >= tend_at:
                    tend_at = time.monotonic() + TEND_INTERVAL
                    self._tend()
                for service in self.services:
                    service.before_turn()
                self._turn()
                self.loop.wait(min(self.station.next_timer() - self.now(), tend_at - time.monotonic()))
        finally:
            self._finish()
            for service in self.services:
                service.finish()
            self.control.close()
            self.link.close()

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def _turn(self) -> None:
        """Gives the state machine its turn, handles its events and sends its frames."""

    @abstractmethod
    def _finish(self) -> None: ...

    @abstractmethod
    def _own_status(self) -> dict[str, Any]: ...

    def _tend(self) -> None:
        self.link.open()
        self.log.problem("radio", self.link.fault)
        self.link.count_kernel_drops()
        for service in self.services:
            service.tend()
        if time.monotonic() - self._drops_reported_at > DROP_REPORT_INTERVAL:
            new = self.station.drops - self._reported_drops
            self._reported_drops, self._drops_reported_at = self.station.drops.copy(), time.monotonic()
            counts = [f"{count} {reason.value}" for reason, count in new.items() if reason not in _EVERYDAY]
            if counts:
                self.log.info("dropped in the last minute: " + ", ".join(counts))

    def _on_frame(self, wsm: bytes) -> None:
        self.station.receive(wsm, self.now())

    def _stop(self) -> None:
        self._stopping = True

    def _status(self, request: Document) -> dict[str, Any]:
        self.link.count_kernel_drops()
        status = {**self.station.status(self.now()), **self._own_status()}
        for service in self.services:
            status.update(service.status())
        return {
            **status,
            "ready": status["ready"] and not self.link.fault and all(each.ready for each in self.services),
            "version": __version__,
            "interface": self.link.name,
            "problems": self.log.problems,
        }

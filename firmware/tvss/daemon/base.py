"""What both daemons do: run a state machine against a link, a clock and a control socket."""

from __future__ import annotations

import signal
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from tvss import __version__
from tvss.config.settings import RadioSettings, Settings, obeys_etsi_limits
from tvss.daemon.channel import Channel
from tvss.errors import Reason
from tvss.events import Event
from tvss.host.control import ControlServer, Document, Handler
from tvss.host.link import link_class
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.station import Station
from tvss.transmit.priority import is_message
from tvss.transmit.transmitter import Transmitter

TEND_INTERVAL = 1.0  # seconds
CLOCK_STEP = 0.0005
DROP_REPORT_INTERVAL = 60.0
_EVERYDAY = (Reason.OVERHEARD, Reason.REPEAT, Reason.OTHER_PSID, Reason.NOT_WSMP)


class Service:
    """One subject of a daemon: its control calls, its events, its upkeep and its share of the status."""

    ready = True
    due = inf  # by the daemon's clock: it wants a turn by then

    def calls(self) -> Mapping[str, Handler]:
        return {}

    def before_turn(self) -> None:
        """Called before each turn of the state machine, so it must be quick."""

    def after_turn(self) -> None:
        """Called once the turn's frames have gone."""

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
        self._clock_offset: float | None = None
        self._channels = [self._open_channel("radio", settings.radio, interface, station.use_channel)]
        if second := settings.second_radio:
            self._channels.append(
                self._open_channel("message radio", second, second.interface, station.use_message_channel)
            )
        self.link, self.message_link = self._channels[0].link, self._channels[-1].link
        calls = {"status": self._status, **calls}
        self.control = ControlServer(settings.main.control_socket, loop, calls)

    def add(self, service: Service) -> None:
        self.services.append(service)
        self.control.handlers.update(service.calls())

    def transmit(self, frames: list[bytes]) -> None:
        first, last = self._channels[0], self._channels[-1]
        for wsm in frames:
            (last if last is not first and is_message(wsm) else first).send(wsm)

    def take_events(self) -> list[Event]:
        """The state machine's events, once every service has seen them."""
        events = self.station.take_events()
        for event in events:
            for service in self.services:
                service.handle(event)
        return events

    def take_turn(self) -> None:
        for service in self.services:
            service.before_turn()
        for channel in self._channels:
            channel.before_turn()
        self._notice_clock_step()
        self._turn()
        for service in self.services:
            service.after_turn()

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
                self.take_turn()
                due = min(self.station.next_timer(), *[service.due for service in self.services])
                self.loop.wait(min(due - self.now(), tend_at - time.monotonic()))
        finally:
            self._finish()
            for service in self.services:
                service.finish()
            self.control.close()
            for channel in self._channels:
                channel.close()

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
        for channel in self._channels:
            channel.tend()
        for service in self.services:
            service.tend()
        if time.monotonic() - self._drops_reported_at > DROP_REPORT_INTERVAL:
            new = self.station.drops - self._reported_drops
            self._reported_drops, self._drops_reported_at = self.station.drops.copy(), time.monotonic()
            counts = [f"{count} {reason.value}" for reason, count in new.items() if reason not in _EVERYDAY]
            if counts:
                self.log.info("dropped in the last minute: " + ", ".join(counts))

    def _open_channel(
        self, subject: str, radio: RadioSettings, interface: str, use: Callable[[float, str], Transmitter]
    ) -> Channel:
        link = link_class(interface)(interface, self.ROLE, self.loop, self._on_frame, self.station.drops)
        return Channel(
            subject, link, use(radio.rate, "etsi" if obeys_etsi_limits(radio) else "off"), self.log
        )

    def _notice_clock_step(self) -> None:
        before, now, after = time.monotonic(), self.now(), time.monotonic()
        if after - before < CLOCK_STEP:  # else we were put aside between the readings
            if (
                self._clock_offset is not None
                and abs(step := now - after - self._clock_offset) > 2 * CLOCK_STEP
            ):
                self.station.clock_stepped(step)
            self._clock_offset = now - after

    def _on_frame(self, wsm: bytes) -> None:
        self.station.receive(wsm, self.now())

    def _stop(self) -> None:
        self._stopping = True

    def _status(self, request: Document) -> dict[str, Any]:
        links = [channel.status(self.now()) for channel in self._channels]
        status = {**self.station.status(self.now()), **self._own_status()}
        for service in self.services:
            status.update(service.status())
        return {
            **status,
            "ready": status["ready"]
            and not any(channel.problem or channel.link.fault for channel in self._channels)
            and all(each.ready for each in self.services),
            "version": __version__,
            "interface": self.link.name,
            "links": links,
            "problems": self.log.problems,
        }

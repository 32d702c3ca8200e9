"""What both daemons do: run a state machine against a link, a clock and a control socket."""

from __future__ import annotations

import signal
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Any

from tvss import __version__
from tvss.component import Component, Moment, Periodic
from tvss.config.settings import RadioSettings, Settings, obeys_etsi_limits
from tvss.daemon.beats import Beats
from tvss.daemon.blank_notices import StoredBlankNotices
from tvss.daemon.channel import Channel
from tvss.daemon.gateway_support import GatewayStatus
from tvss.daemon.helpers import Helpers
from tvss.daemon.messages import Messages
from tvss.errors import Reason
from tvss.events import MessageHeard
from tvss.host.clock import uptime
from tvss.host.control import ControlServer, Document
from tvss.host.link import link_class
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.station import Station
from tvss.transmit.priority import is_message
from tvss.transmit.transmitter import Transmitter

DROP_REPORT_INTERVAL = 60.0  # seconds
_EVERYDAY = (Reason.OVERHEARD, Reason.REPEAT, Reason.OTHER_PSID, Reason.NOT_WSMP)


class Daemon(Periodic, ABC):
    """The main loop: read frames, poll the components, and give the state machine a turn."""

    ROLE: str

    def __init__(self, settings: Settings, interface: str, station: Station, loop: Loop, log: Log) -> None:
        self.station = station
        self.loop = loop
        self.log = log
        self._stopping = False
        self._heard: list[bytes] = []  # frames for the next turn
        self._reported_drops: Counter[Reason] = Counter()
        self._drops_reported_at = uptime()
        self._channels = [self._open_channel("radio", settings.radio, interface, station.use_channel)]
        if second := settings.second_radio:
            self._channels.append(
                self._open_channel("message radio", second, second.interface, station.use_message_channel)
            )
        self.link, self.message_link = self._channels[0].link, self._channels[-1].link
        beats = Beats(station.anchor, station.outbox)
        self.messages = Messages(
            station.anchor, station.inbox, station.outbox, beats, self.message_link, station.drops, self.now
        )
        self._gateways = GatewayStatus()
        calls = {"status": self.report_status, **self.messages.calls, "gateway_status": self._gateways.tell}
        self.control = ControlServer(settings.main.control_socket, loop, calls)
        self.control.on_feeds = self.messages.follow
        notices = StoredBlankNotices(station.revocations.blanks, station.anchor, settings.main.state_dir, log)
        self.components: list[Component] = [*self._channels, beats, self.messages, notices]
        self.components.append(
            Helpers(station.inbox.checking, settings.rsu.workers if self.ROLE == "rsu" else 0, loop, log)
        )

    def transmit(self, frames: list[bytes]) -> None:
        first, last = self._channels[0], self._channels[-1]
        for wsm in frames:
            (last if last is not first and is_message(wsm) else first).send(wsm)

    def take_events(self) -> None:
        messages = []
        for event in self.station.take_events():
            if type(event) is MessageHeard:  # thousands a second, and for one component alone
                messages.append(event.message)
                continue
            for component in self.components:
                component.handle(event)
        if messages:
            self.messages.publish(messages)

    def take_turn(self) -> float:
        """Returns the uptime by which the next is due."""
        now, components = Moment(self.now(), uptime()), (*self.components, self)
        for component in components:
            if now.up >= component.due:
                component.poll(now)
        for channel in self._channels:
            channel.before_turn()
        self._hear(now := Moment(self.now(), uptime()))
        self._turn(now)
        self.control.flush()
        return min(self.station.next_timer(), *[component.due for component in components])

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # under `nohup`
                signal.signal(number, lambda *_: self.loop.post(self._stop))
        self.log.info(f"version {__version__}, on {self.link.name}")
        try:
            while not self._stopping:
                self.loop.wait(self.take_turn() - uptime())
        finally:
            self.finish()

    def tend(self) -> None:
        if uptime() - self._drops_reported_at > DROP_REPORT_INTERVAL:
            new = self.station.drops - self._reported_drops
            self._reported_drops, self._drops_reported_at = self.station.drops.copy(), uptime()
            counts = [f"{count} {reason.value}" for reason, count in new.items() if reason not in _EVERYDAY]
            if counts:
                self.log.info("dropped in the last minute: " + ", ".join(counts))

    def finish(self) -> None:
        self._hear(Moment(self.now(), uptime()))  # the frames that came with the signal
        self.take_events()
        for component in self.components:
            component.finish()
        self.control.close()

    def report_status(self, request: Document) -> dict[str, Any]:
        now = Moment(self.now(), uptime())
        links = [channel.describe(now.up) for channel in self._channels]
        status = self.station.status(now.unix)
        for component in (*self.components, self):
            status.update(component.status(now))
        return {
            **status,
            "ready": status["ready"] and not any(each.problem or each.link.fault for each in self._channels),
            "version": __version__,
            "interface": self.link.name,
            "links": links,
            **self._gateways.status(now),
            "problems": {**self._gateways.problems(now), **self.log.problems},
        }

    @abstractmethod
    def now(self) -> float:
        """Unix time, as this role tells it."""

    @abstractmethod
    def _turn(self, now: Moment) -> None:
        """Gives the state machine its turn, handles its events and sends its frames."""

    def _open_channel(
        self, subject: str, radio: RadioSettings, interface: str, use: Callable[[float, str], Transmitter]
    ) -> Channel:
        link = link_class(interface)(interface, self.ROLE, self.loop, self._heard.append, self.station.drops)
        return Channel(
            subject, link, use(radio.rate, "etsi" if obeys_etsi_limits(radio) else "off"), self.log
        )

    def _hear(self, now: Moment) -> None:
        self.station.receive_all(self._heard, now)
        self._heard.clear()

    def _stop(self) -> None:
        self._stopping = True

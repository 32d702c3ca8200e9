"""The self-test itself: the real RSU and OBU state machines on two real links, in one process.

One process sees both ends, so it can count exactly which frames were lost, and needs no shared clock.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

from tvss.diagnose.figures import spread
from tvss.errors import Reason, TvssError
from tvss.events import Event, ListMerged, PseudonymsIssued
from tvss.host.link import link_class
from tvss.host.loop import Loop
from tvss.obu.machine import Obu, ObuOptions
from tvss.rsu.machine import RsuOptions
from tvss.station import Station
from tvss.testpki.pki import ThrowawayPki
from tvss.transmit.priority import category_of
from tvss.transmit.transmitter import Transmitter

WINDOW = 86_400  # two of these outlast any run
EXCHANGE_TIMEOUT = 5.0  # seconds
LIST_TIMEOUT = 60.0
SETTLE = 0.1  # for frames that are still on their way
_DOWNLOAD_GAP = 0.25  # the RSU's spare pieces must not give the next download a start


class Plan(NamedTuple):
    """How much a self-test does."""

    exchanges: int
    downloads: int
    list_entries: int


class End:
    """One link, whoever is listening on it, and the count of what it has sent."""

    def __init__(self, name: str, role: str, loop: Loop, on_frame: Callable[[End, bytes], None]) -> None:
        self.station: Station | None = None
        self.transmitter: Transmitter | None = None
        self.sent = 0
        self.unheard: Counter[bytes] = Counter()
        self.link = link_class(name)(name, role, loop, lambda wsm: on_frame(self, wsm), Counter[Reason]())

    def send(self, wsm: bytes) -> None:
        self.sent += 1
        self.unheard[wsm] += 1
        self.link.send(wsm, category_of(wsm))

    def start_counting(self) -> None:
        self.sent, self.unheard = 0, Counter()

    @property
    def lost(self) -> int:
        return sum(self.unheard.values())


class Trial(ExitStack):
    """Brings one new vehicle after another to an RSU, and times its PC or its list."""

    def __init__(self, rsu_link: str, obu_link: str, options: RsuOptions, congestion: str = "off") -> None:
        super().__init__()
        self._epoch = time.time() - time.monotonic()  # a clock that is set meanwhile spoils no figure
        self._loop = Loop()
        self._pki = ThrowawayPki(self._now(), WINDOW)
        self._rsu = self._pki.rsu(options=options)
        self._road = End(rsu_link, "rsu", self._loop, self._on_frame)
        self._vehicle = End(obu_link, "obu", self._loop, self._on_frame)
        self._channel = (options.mbit_per_second, congestion)
        self._attach(self._road, self._rsu)
        self._foreign = 0
        self._met_at: float | None = None
        for end in (self._road, self._vehicle):
            self.callback(end.link.close)

    def run(self, plan: Plan) -> dict[str, Any]:
        """The figures. It stops at the first step that does not finish, and says why in `faults`."""
        for end in (self._road, self._vehicle):
            end.link.open()
        flaws = [flaw for end in (self._road, self._vehicle) if (flaw := end.link.flaw())]
        latencies: list[float] = []
        downloads: list[float] = []
        faults = []
        lists = self._pki.lists(plan.list_entries, filler_window=self._pki.window + 2)
        list_bytes = sum(map(len, lists.parts))
        try:
            self._exchange()  # not counted: stock Linux drops the first frame from each new address
            self._settle()
            for end in (self._road, self._vehicle):
                end.start_counting()
            while len(latencies) < plan.exchanges:
                latencies.append(self._exchange())
            self._rsu.lists.install(lists, self._now())
            while len(downloads) < plan.downloads:
                downloads.append(self._download(plan.list_entries))
        except TvssError as error:
            faults += [str(error), *flaws]
        self._settle()
        return {
            "exchanges": len(latencies),
            "latency_ms": spread(seconds * 1000 for seconds in latencies),
            "downloads": len(downloads),
            "list_entries": plan.list_entries,
            "list_bytes": list_bytes,
            "list_ms": spread(seconds * 1000 for seconds in downloads),
            "goodput_mbit": round(8e-6 * list_bytes * len(downloads) / sum(downloads), 3)
            if downloads
            else None,
            "rsu_to_obu": {"sent": self._road.sent, "lost": self._road.lost},
            "obu_to_rsu": {"sent": self._vehicle.sent, "lost": self._vehicle.lost},
            "foreign_frames": self._foreign,
            "faults": faults,
        }

    def _exchange(self) -> float:
        obu = self._pki.obu(options=ObuOptions(look_ahead=0), tokens=2)
        return self._visit(obu, "PC", EXCHANGE_TIMEOUT, lambda event: isinstance(event, PseudonymsIssued))

    def _download(self, entries: int) -> float:
        obu = self._pki.obu(tokens=0)
        seconds = self._visit(
            obu,
            "whole list",
            LIST_TIMEOUT,
            lambda event: isinstance(event, ListMerged) and event.entries == entries,
        )
        until = self._now() + max(_DOWNLOAD_GAP, seconds / 2)
        while self._now() < until:
            self._turn(self._road)
            self._loop.wait(min(self._rsu.next_timer(), until) - self._now())
        return seconds

    def _visit(self, obu: Obu, what: str, timeout: float, ends_it: Callable[[Event], bool]) -> float:
        """The seconds from a new vehicle's first beacon to the event."""
        self._attach(self._vehicle, obu)
        self._met_at = None
        deadline = self._now() + timeout
        try:
            while self._now() < deadline:
                if any(map(ends_it, self._turn(self._vehicle))) and self._met_at is not None:
                    return self._now() - self._met_at
                self._turn(self._road)
                self._loop.wait(min(self._rsu.next_timer(), obu.next_timer(), deadline) - self._now())
        finally:
            self._vehicle.station = None
        raise TvssError(f"no {what} within {timeout:g} s: {self._why_not(obu)}")

    def _attach(self, end: End, station: Station) -> None:
        """One card's limits hold across all the vehicles that it plays."""
        end.transmitter = end.transmitter or station.use_channel(*self._channel)
        station.use_transmitter(end.transmitter)
        end.transmitter.backlog, end.station = end.link.backlog, station

    def _turn(self, end: End) -> list[Event]:
        assert end.station is not None
        for wsm in end.station.frames_to_send(self._now()):
            end.send(wsm)
        if end.link.fault:
            raise TvssError(
                end.link.fault.partition("; ")[0] + "; bring it up, and let nothing else change it"
            )
        return end.station.take_events()

    def _settle(self) -> None:
        until = self._now() + SETTLE
        while self._now() < until:
            self._loop.wait(until - self._now())
        self._loop.wait(0)

    def _on_frame(self, end: End, wsm: bytes) -> None:
        now, sender = self._now(), self._vehicle if end is self._road else self._road
        if wsm not in sender.unheard:
            self._foreign += wsm not in end.unheard
        elif sender.unheard[wsm]:
            sender.unheard[wsm] -= 1
        if end.station is not None:
            end.station.receive(wsm, now)
            if self._met_at is None and isinstance(end.station, Obu) and end.station.rsus_in_range:
                self._met_at = now

    def _why_not(self, obu: Obu) -> str:
        for sender, receiver in ((self._road, self._vehicle), (self._vehicle, self._road)):
            if sender.sent and sender.lost == sender.sent:
                return (
                    f"{receiver.link.name} heard none of the {sender.sent} frames from {sender.link.name}; "
                    "check the cables or antennas, and that both are on one channel"
                )
        drops = obu.drops + self._rsu.drops
        counts = ", ".join(f"{reason.value} {count}" for reason, count in drops.most_common()) or "none"
        return f"too few frames get through (drops: {counts}); check the attenuation, and try a lower rate"

    def _now(self) -> float:
        return self._epoch + time.monotonic()

"""One vehicle's pass of one RSU, among neighbours."""

from __future__ import annotations

import functools
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from tvss.events import ListMerged, MessageHeard, PartMerged, PseudonymsIssued
from tvss.pki.message import Message
from tvss.station import Station
from tvss.transmit.channel_load import INTERVAL
from tvss.wire.frames import Kind, open_frame
from tvss_lab.evaluate.channel.contacts import draw_contacts
from tvss_lab.evaluate.channel.counted import CountedProcessor
from tvss_lab.evaluate.channel.node import Node
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.road import eu_limits, model
from tvss_lab.road.air import FIRST_NEIGHBOUR, RSU, VEHICLE, Air, Deliveries, load
from tvss_lab.road.stations import PASSES_BEGIN, Case, Stations

SETTLING = 0.02  # for the neighbours' queues to fill
CONTACT_BEGINS = SETTLING + model.MESSAGE_PERIOD  # until then the RSU is off the air
AFTERMATH = 1.0  # to finish checking what came at the very end of a contact
STAGGER = 1.0  # passes begin anywhere in the RSU's second
ROLL_CALL = 5.0  # under overload, how long the listener is given to hear from every sender
RELEASE = 0.02  # the longest from a box's decision to send until the frame is on the air
RSU_RUNNING = 1.0  # before a pass, so that the RSU has been spending its airtime as usual


@dataclass
class Outcome:
    """What one pass gave. Times are seconds from coming into range, and None is never."""

    contact: float
    first_beacon: float | None = None
    pc: float | None = None
    whole_list: float | None = None
    every_sender: float | None = None  # under overload: the listener has had a message from each
    parts: dict[int, float] = field(default_factory=dict)  # the list's, by rank: 0 is the nearest
    without_rsu: Deliveries = field(default_factory=Deliveries)
    in_contact: Deliveries = field(default_factory=Deliveries)
    in_transfer: Deliveries = field(default_factory=Deliveries)  # while more than beacons were being sent
    channel_load: float = 0.0  # at the RSU, before it came on the air
    listener: Counter[str] = field(default_factory=Counter)  # messages `heard` by the radio, and `verified`
    sent: Counter[str] = field(default_factory=Counter)  # the two boxes' frames, by kind
    arrived: Counter[str] = field(default_factory=Counter)  # those that the other box's radio heard
    lost_in_box: Counter[str] = field(default_factory=Counter)
    eu_breaches: Counter[str] = field(default_factory=Counter)  # by any radio, in a capture of the pass


def drive(case: Case, passes: int, seed: int, at_once: int | None = None) -> Iterator[Outcome]:
    load()
    contacts = draw_contacts(model.MPH, passes, seed)
    stations = Stations(
        case,
        seed,
        STAGGER + CONTACT_BEGINS + max(ROLL_CALL * case.overload, *contacts) + model.MESSAGE_PERIOD,
    )

    def one(number: int) -> Outcome:
        return Pass(stations, contacts[number], random.Random(f"road {seed} {number}")).play()

    return fork_map(one, range(passes), at_once)


class Pass:
    """Uses up `stations` and opens ns-3, so it needs a process of its own."""

    def __init__(self, stations: Stations, contact: float, rng: random.Random) -> None:
        self._stations = stations
        self._outcome = Outcome(contact)
        self._epoch = PASSES_BEGIN + rng.random() * STAGGER
        case = stations.case
        self._air = Air(model.places(0 if case.overload else case.neighbours, rng), rng.getrandbits(31))
        self._transferring = self._over = False
        self._senders: set[bytes] = set()
        self._loads: dict[int, list[float]] = {RSU: [0.0], VEHICLE: [0.0]}  # one for each INTERVAL
        stations.reseed(rng)
        ends = CONTACT_BEGINS + max(contact, ROLL_CALL * case.overload)
        for radio, schedule in enumerate(stations.schedules, FIRST_NEIGHBOUR):
            begins = self._epoch - rng.random() * model.MESSAGE_PERIOD
            due = [(at - begins, wsm) for at, wsm in schedule if 0 <= at - begins < ends]
            if case.overload:
                for at, wsm in due:
                    self._air.clock.at(at, self._hear, VEHICLE, wsm, radio)
            else:
                self._air.schedule(radio, due)
        now = self._epoch - RSU_RUNNING - rng.random() * model.MESSAGE_PERIOD
        while now < self._epoch:
            stations.rsu.frames_to_send(now)
            now = stations.rsu.next_timer() + 1e-6
        self._nodes = {RSU: self._start(RSU, stations.rsu), VEHICLE: self._start(VEHICLE, stations.vehicle)}

    def play(self) -> Outcome:
        air, outcome = self._air, self._outcome
        self._count_until(SETTLING)
        busy = air.busy_seconds(RSU)
        outcome.without_rsu = self._count_until(CONTACT_BEGINS)
        outcome.channel_load = (air.busy_seconds(RSU) - busy) / model.MESSAGE_PERIOD
        air.drive(VEHICLE, 2 * model.HALF_CONTACT / outcome.contact)
        self._play_contact(CONTACT_BEGINS + outcome.contact)
        self._over = True  # from here on only the boxes run, without ns-3
        for radio, name in ((RSU, "rsu"), (VEHICLE, "vehicle")):
            outcome.lost_in_box[f"{name}_transmit_queue"] = air.dropped(radio)
            outcome.lost_in_box[f"{name}_socket"] = self._nodes[radio].overflowed
        outcome.lost_in_box.update(
            {reason.value: count for reason, count in self._stations.vehicle.drops.items()}
        )
        outcome.eu_breaches.update(limit for _, limit in eu_limits.breaches(air.capture(), self._load_at))
        if self._stations.case.overload:
            air.clock.run(CONTACT_BEGINS + ROLL_CALL, stop=lambda: outcome.every_sender)
        air.clock.run(air.clock.now + AFTERMATH, stop=self._has_all)
        return outcome

    def _play_contact(self, ends: float) -> None:
        """Once the vehicle has all and only beacons are left, one period of messages stands for the rest."""
        clock, outcome = self._air.clock, self._outcome
        while clock.now < ends - 1e-6:
            began, self._transferring = clock.now, False
            counted = self._count_until(min(ends, began + model.MESSAGE_PERIOD))
            settled = self._has_all() and not self._transferring
            weight = (ends - began) / (clock.now - began) if settled else 1.0
            outcome.in_contact = outcome.in_contact.plus(counted, weight)
            if self._transferring:
                outcome.in_transfer = outcome.in_transfer.plus(counted)
            if settled:
                return

    def _count_until(self, time: float) -> Deliveries:
        before = self._air.deliveries()
        self._air.run(time)
        return self._air.deliveries().plus(before, -1)

    def _has_all(self) -> bool:
        outcome = self._outcome
        return outcome.pc is not None and (outcome.whole_list is not None or not self._stations.case.has_list)

    def _start(self, radio: int, station: Station) -> Node:
        clock, transmit = self._air.clock, functools.partial(self._transmit, radio)
        self._air.listeners[radio] = functools.partial(self._hear, radio)
        station.transmitter.backlog = functools.partial(self._air.backlog, radio)
        clock.at(INTERVAL, self._measure_load, radio, station, 0.0)
        on_event = self._on_event if radio == VEHICLE else lambda event: None
        return Node(clock, station, CountedProcessor(clock), self._epoch, transmit, on_event)

    def _measure_load(self, radio: int, station: Station, busy_before: float) -> None:
        """As the daemon reads it from the card."""
        busy, clock = self._air.busy_seconds(radio), self._air.clock
        station.transmitter.load.measured = (busy - busy_before) / INTERVAL
        self._loads[radio].append(station.transmitter.load.measured)
        clock.at(clock.now + INTERVAL, self._measure_load, radio, station, busy)

    def _load_at(self, radio: int, time: float) -> float:
        """A frame that a box released just before a new reading goes by the old one."""
        loads = self._loads.get(radio, [0.0])
        return min(loads[min(len(loads) - 1, int(max(0, at) / INTERVAL))] for at in (time - RELEASE, time))

    def _transmit(self, radio: int, wsm: bytes) -> None:
        if 0 <= self._elapsed <= self._outcome.contact and not self._over:
            kind = Kind(open_frame(wsm)[0])
            self._outcome.sent[kind.name.lower()] += 1
            self._transferring |= kind is not Kind.BEACON
            self._air.send(radio, wsm, self._stations.priority(wsm))

    def _hear(self, radio: int, wsm: bytes, sender: int) -> None:
        outcome = self._outcome
        if sender < FIRST_NEIGHBOUR:
            kind = Kind(open_frame(wsm)[0])
            outcome.arrived[kind.name.lower()] += 1
            if kind is Kind.BEACON and outcome.first_beacon is None:
                outcome.first_beacon = self._elapsed
        elif radio == VEHICLE:
            outcome.listener["heard"] += 1
        self._nodes[radio].hear(wsm)

    def _on_event(self, event: object) -> None:
        outcome = self._outcome
        if isinstance(event, MessageHeard) and isinstance(event.message, Message):
            outcome.listener["verified"] += 1
            if self._stations.case.overload and self._elapsed > 0 and outcome.every_sender is None:
                self._senders.add(event.message.pseudonym.id)
                if len(self._senders) == self._stations.case.neighbours:
                    outcome.every_sender = self._elapsed
        elif isinstance(event, PartMerged):
            outcome.parts.setdefault(event.rank, self._elapsed)
        elif isinstance(event, PseudonymsIssued) and outcome.pc is None:
            if any(pseudonym.window == self._stations.pki.window for pseudonym in event.pseudonyms):
                outcome.pc = self._elapsed
        elif isinstance(event, ListMerged) and outcome.whole_list is None:
            outcome.whole_list = self._elapsed

    @property
    def _elapsed(self) -> float:
        return self._air.clock.now - CONTACT_BEGINS

"""Vehicles pass one RSU, among neighbours."""

from __future__ import annotations

import functools
import random
from collections.abc import Iterator

from tvss.events import MessageHeard
from tvss.pki.message import Message
from tvss.station import Station
from tvss.transmit.channel_load import INTERVAL
from tvss.wire.frames import Kind, open_frame
from tvss_lab.evaluate.channel.counted import CountedProcessor
from tvss_lab.evaluate.channel.node import Node
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.road import eu_limits, model, traffic
from tvss_lab.road.air import RSU, VEHICLE, Air, Deliveries, load
from tvss_lab.road.outcome import Outcome, Passage
from tvss_lab.road.stations import PASSES_BEGIN, Case, Stations
from tvss_lab.road.traffic import SETTLING, Traffic

APPROACH = SETTLING + model.MESSAGE_PERIOD  # a vehicle hears the neighbours for so long before its contact
AFTERMATH = 1.0  # to finish checking what came at the very end of a contact
STAGGER = 1.0  # scenes begin anywhere in the RSU's second
ROLL_CALL = 5.0  # under overload, how long the listener is given to hear from every sender
RELEASE = 0.02  # the longest from a box's decision to send until the frame is on the air
RSU_RUNNING = 1.0  # before a scene, so that the RSU has been spending its airtime as usual


def drive(case: Case, passes: int, seed: int, at_once: int | None = None) -> Iterator[Outcome]:
    load()
    scenes = traffic.draw(passes, case.arrivals, seed)
    longest = max(_messages_end(case, scene) for scene in scenes)
    vehicles = case.together * max(len(scene.groups) for scene in scenes)
    stations = Stations(case, seed, STAGGER + longest + model.MESSAGE_PERIOD, vehicles)

    def one(number: int) -> Outcome:
        return Scene(stations, scenes[number], random.Random(f"road {seed} {number}")).play()

    return fork_map(one, range(len(scenes)), at_once)


def _messages_end(case: Case, scene: Traffic) -> float:
    return max(scene.last_leaves, scene.begins + ROLL_CALL * case.overload)


class Scene:
    """Uses up `stations` and opens ns-3, so it needs a process of its own."""

    def __init__(self, stations: Stations, scene: Traffic, rng: random.Random) -> None:
        case = stations.case
        self._stations = stations
        self._traffic = scene
        self._outcome = Outcome([Passage(*group) for group in scene.groups for _ in range(case.together)])
        self._passages = dict(enumerate(self._outcome.passages, VEHICLE))  # by radio
        self._first_neighbour = VEHICLE + len(self._passages)
        self._epoch = PASSES_BEGIN + rng.random() * STAGGER
        abreast = [model.abreast(place) for _ in scene.groups for place in range(case.together)]
        places = model.places(abreast, 0 if case.overload else case.neighbours, rng)
        air = self._air = Air(places, rng.getrandbits(31), boxes=self._first_neighbour)
        self._transferring = self._over = False
        self._senders: set[bytes] = set()
        self._loads: dict[int, list[float]] = {}  # by radio: one for each INTERVAL
        self._nodes: dict[int, Node] = {}
        stations.reseed(rng)
        self._schedule_messages(rng)
        now = self._epoch - RSU_RUNNING - rng.random() * model.MESSAGE_PERIOD
        while now < self._epoch:
            stations.rsu.frames_to_send(now)
            now = stations.rsu.next_timer() + 1e-6
        self._start(RSU, stations.rsu)
        for (radio, passage), vehicle in zip(self._passages.items(), stations.vehicles):
            air.switch(radio, on=False)
            air.clock.at(passage.begins - APPROACH, self._start, radio, vehicle)
            air.clock.at(passage.begins, air.drive, radio, 2 * model.HALF_CONTACT / passage.contact)
            air.clock.at(passage.ends, air.switch, radio, False)

    def play(self) -> Outcome:
        air, outcome, begins = self._air, self._outcome, self._traffic.begins
        self._count_until(SETTLING)
        busy = air.busy_seconds(RSU)
        outcome.without_rsu = self._count_until(begins)
        outcome.channel_load = (air.busy_seconds(RSU) - busy) / (begins - SETTLING)
        self._play_traffic()
        self._over = True  # from here on only the boxes run, without ns-3
        for radio, node in self._nodes.items():
            name = "rsu" if radio == RSU else "vehicle"
            outcome.lost_in_box[f"{name}_transmit_queue"] += air.dropped(radio)
            outcome.lost_in_box[f"{name}_socket"] += node.overflowed
        for vehicle in self._stations.vehicles:
            outcome.lost_in_box.update({reason.value: count for reason, count in vehicle.drops.items()})
        outcome.eu_breaches.update(limit for _, limit in eu_limits.breaches(air.capture(), self._load_at))
        if self._stations.case.overload:
            air.clock.run(begins + ROLL_CALL, stop=lambda: outcome.every_sender)
        ends = air.clock.now + AFTERMATH
        air.clock.run(air.clock.now + model.MESSAGE_PERIOD)  # a message that is being verified is not lost
        air.clock.run(ends, stop=lambda: all(map(self._has_all, outcome.passages)))
        return outcome

    def _schedule_messages(self, rng: random.Random) -> None:
        case = self._stations.case
        ends = _messages_end(case, self._traffic)
        for radio, schedule in enumerate(self._stations.schedules, self._first_neighbour):
            begins = self._epoch - rng.random() * model.MESSAGE_PERIOD
            due = [(at - begins, wsm) for at, wsm in schedule if 0 <= at - begins < ends]
            if case.overload:
                for at, wsm in due:
                    self._air.clock.at(at, self._hear, VEHICLE, wsm, radio)
            else:
                self._air.schedule(radio, due)

    def _play_traffic(self) -> None:
        """Once the vehicles have all and only beacons are left, one period stands for the rest."""
        clock, outcome, scene = self._air.clock, self._outcome, self._traffic
        while clock.now < scene.last_leaves - 1e-6:
            began, self._transferring = clock.now, False
            counted = self._count_until(min(scene.last_leaves, began + model.MESSAGE_PERIOD))
            is_done = all(self._has_all(each) or each.ends < began for each in outcome.passages)
            settled = is_done and not self._transferring
            weight = max(0.0, scene.ends - began) / (clock.now - began) if settled else 1.0
            outcome.in_contact = outcome.in_contact.plus(counted, weight)
            if self._transferring:
                outcome.in_transfer = outcome.in_transfer.plus(counted)
            if settled:
                return

    def _count_until(self, time: float) -> Deliveries:
        before = self._air.deliveries()
        self._air.run(time)
        return self._air.deliveries().plus(before, -1)

    def _has_all(self, passage: Passage) -> bool:
        has_list = passage.whole_list is not None or not self._stations.case.has_list
        return has_list and passage.look_ahead is not None

    def _start(self, radio: int, station: Station) -> None:
        air, clock = self._air, self._air.clock
        air.switch(radio, on=True)
        air.listeners[radio] = functools.partial(self._hear, radio)
        station.transmitter.backlog = functools.partial(air.backlog, radio)
        self._loads[radio] = [0.0] * (1 + int(clock.now / INTERVAL))
        clock.at(len(self._loads[radio]) * INTERVAL, self._measure_load, radio, station, 0.0)
        transmit, on_event = functools.partial(self._transmit, radio), functools.partial(self._note, radio)
        self._nodes[radio] = Node(clock, station, CountedProcessor(clock), self._epoch, transmit, on_event)
        self._nodes[radio].offer_core(station.inbox.checking, CountedProcessor(clock))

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
        now = self._air.clock.now
        passages = self._outcome.passages if radio == RSU else [self._passages[radio]]
        in_range = [passage for passage in passages if passage.is_in_range(now)]
        if self._over or not (in_range or (radio == RSU and now >= self._traffic.begins)):
            return
        kind = Kind(open_frame(wsm)[0])
        for sent in (self._outcome.sent, *(passage.sent for passage in in_range)):
            sent[kind.name.lower()] += 1
        self._transferring |= kind is not Kind.BEACON
        self._air.send(radio, wsm, self._stations.priority(wsm))

    def _hear(self, radio: int, wsm: bytes, sender: int) -> None:
        if sender >= self._first_neighbour:
            self._outcome.listener["heard"] += radio == VEHICLE
        elif RSU in (radio, sender):
            now, passage = self._air.clock.now, self._passages[sender if radio == RSU else radio]
            if now < passage.begins:
                return
            kind = Kind(open_frame(wsm)[0])
            passage.arrived[kind.name.lower()] += 1
            if kind is Kind.BEACON and passage.first_beacon is None:
                passage.first_beacon = now - passage.begins
        self._nodes[radio].hear(wsm)

    def _note(self, radio: int, event: object) -> None:
        if radio == RSU:
            return
        outcome, passage, now = self._outcome, self._passages[radio], self._air.clock.now
        if not isinstance(event, MessageHeard):
            passage.note(event, self._stations.pki.window, now)
            if radio != VEHICLE and self._has_all(passage):
                self._air.switch(radio, on=False)  # it has no more to say, and its listening is slow to run
        elif radio == VEHICLE and isinstance(event.message, Message):
            outcome.listener["verified"] += 1
            if self._stations.case.overload and now > passage.begins and outcome.every_sender is None:
                self._senders.add(event.message.pseudonym.id)
                if len(self._senders) == self._stations.case.neighbours:
                    outcome.every_sender = now - passage.begins

"""Our real RSU and OBU, with their default options, in the same experiments. All in virtual time."""

from __future__ import annotations

import gc
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from tvss.errors import TvssError
from tvss.events import ListMerged, PseudonymsIssued
from tvss.obu.machine import ObuOptions
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.link import Link
from tvss_lab.evaluate.channel.medium import Medium, Station
from tvss_lab.evaluate.channel.node import Machine, Node
from tvss_lab.evaluate.channel.processor import Processor, Tariff, board_slowdown
from tvss_lab.evaluate.trials import SLOWDOWN_ROUNDS, Pass, Timing

EPOCH = 1_800_000_010.0  # early in a window
LEAD_IN = 0.1  # the RSU is already running when a vehicle comes
AFTERMATH = 2.0  # time to finish checking what arrived at the very end of a contact
PASS_SPACING = 20.0
PASSES_PER_RSU = 40  # so that they all fall in one window
PASSES_BEFORE_CROWD = 8  # an RSU on a full road has coded its list already
RECALIBRATION = 0.05
BATCH = 1 + ObuOptions().look_ahead


@dataclass
class Haul:
    """Seconds from coming into range until the vehicle held each thing, verified. None: it never did."""

    pc: float | None = None
    batch: float | None = None  # that PC and those of its look-ahead
    list: float | None = None


class Scene:
    """One RSU, and the vehicles that pass it together."""

    def __init__(self, pki: ThrowawayPki, rng: random.Random, epoch: float, on_board: bool) -> None:
        self.clock = Clock()
        self.start = LEAD_IN + rng.random() * RsuOptions().beacon_interval
        self.hauls: list[Haul] = []
        self._pki = pki
        self._epoch = epoch
        self._medium = Medium(self.clock, rng)
        self._tariff = Tariff(1.0)
        self._lacking = 0
        self.rsu_processor = Processor(self.clock, self._tariff)
        if on_board:
            self.recalibrate()

    def recalibrate(self) -> None:
        self._tariff.slowdown = board_slowdown(SLOWDOWN_ROUNDS)

    def add_rsu(self, rsu: Rsu) -> None:
        self._add(rsu, self.rsu_processor, None, lambda event: None)

    def add_vehicle(self, link: Link, await_batch: bool = True) -> Node:
        haul, held = Haul(), set[int]()

        def note(event: object) -> None:
            elapsed = self.clock.now - self.start
            if isinstance(event, ListMerged) and haul.list is None:
                haul.list = elapsed
                self._lacking -= 1
            elif isinstance(event, PseudonymsIssued):
                held.update(pseudonym.window for pseudonym in event.pseudonyms)
                if self._pki.window in held and haul.pc is None:
                    haul.pc = elapsed
                    self._lacking -= not await_batch
                if len(held) == BATCH and haul.batch is None:
                    haul.batch = elapsed
                    self._lacking -= await_batch

        self.hauls.append(haul)
        self._lacking += 2
        processor = Processor(self.clock, self._tariff)
        return self._add(self._pki.obu(tokens=BATCH), processor, link, note)

    def play(self, seconds: float) -> None:
        # A collection walks every vehicle's objects, and one box would be charged for it.
        gc.disable()
        try:
            self.clock.run(self.start + seconds + AFTERMATH, stop=lambda: not self._lacking)
        finally:
            gc.enable()

    def _add(
        self, machine: Machine, processor: Processor, link: Link | None, on_event: Callable[[object], None]
    ) -> Node:
        radio = Station(self._medium, link)
        node = Node(self.clock, machine, processor, self._epoch, radio.broadcast, on_event)
        radio.hear = node.hear
        return node


class Lab:
    def __init__(self, seed: int) -> None:
        self._pki = ThrowawayPki(EPOCH, random_bytes=random.Random(seed).randbytes)

    def pcrl(self, entries: int) -> bytes:
        return self._pki.pcrl(entries)

    def time_exchange(self, on_board: bool, seed: str) -> Timing:
        """From the first beacon of an unknown RSU to a verified PC."""
        self._exchange(on_board, seed)  # warms the caches, as for the baselines
        return self._exchange(on_board, seed)

    def drive(self, passes: Sequence[Pass], entries: int) -> Iterator[Haul]:
        for first in range(0, len(passes), PASSES_PER_RSU):
            rsu = self._pki.rsu()
            rsu.install_pcrl(self.pcrl(entries), EPOCH)
            for number, passage in enumerate(passes[first : first + PASSES_PER_RSU]):
                yield self._pass(rsu, passage, number)

    def crowd(self, passage: Pass, vehicles: int, entries: int, cores: int) -> list[Haul]:
        scene = Scene(
            self._pki, passage.rng("air"), EPOCH + PASSES_BEFORE_CROWD * PASS_SPACING, on_board=True
        )
        mapper = scene.rsu_processor.map_on_two_cores if cores == 2 else map
        rsu = Rsu(self._pki.anchor, *self._pki.enrol_rsu(), RsuOptions(), self._pki.random_bytes, mapper)
        rsu.install_pcrl(self.pcrl(entries), EPOCH)
        for number in range(PASSES_BEFORE_CROWD):
            self._pass(rsu, passage, number)
        scene.add_rsu(rsu)
        for vehicle in range(vehicles):
            scene.add_vehicle(passage.link(scene.start, vehicle), await_batch=False)
        for step in range(int(passage.seconds / RECALIBRATION)):
            scene.clock.at(step * RECALIBRATION, scene.recalibrate)  # this is slow, and machines drift
        scene.play(passage.seconds)
        return scene.hauls

    def _pass(self, rsu: Rsu, passage: Pass, number: int) -> Haul:
        scene = Scene(self._pki, passage.rng("air"), EPOCH + number * PASS_SPACING, on_board=True)
        scene.add_rsu(rsu)
        scene.add_vehicle(passage.link(scene.start))
        scene.play(passage.seconds)
        return scene.hauls[0]

    def _exchange(self, on_board: bool, seed: str) -> Timing:
        rng = random.Random(seed)
        scene = Scene(self._pki, rng, EPOCH, on_board)
        scene.add_rsu(self._pki.rsu())
        vehicle, haul = scene.add_vehicle(Link(rng, scene.start, AFTERMATH)), scene.hauls[0]
        scene.clock.run(AFTERMATH, stop=lambda: vehicle.first_heard is not None)
        rsu_before = scene.rsu_processor.spent
        scene.clock.run(AFTERMATH, stop=lambda: haul.pc is not None)
        if haul.pc is None or vehicle.first_heard is None:
            raise TvssError("our OBU got no PC on a clear channel")
        rsu = scene.rsu_processor.spent - rsu_before
        obu = vehicle.processor.spent - vehicle.spent_before_hearing
        return Timing(scene.start + haul.pc - vehicle.first_heard, obu, rsu, rsu)

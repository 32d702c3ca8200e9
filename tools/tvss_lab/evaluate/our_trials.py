"""Our real RSU and OBU, with their default options, in the same experiments. All in virtual time."""

from __future__ import annotations

import gc
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from tvss.errors import TvssError
from tvss.events import ListMerged, PseudonymsIssued
from tvss.obu.machine import Obu, ObuOptions
from tvss.rsu.machine import Rsu, RsuOptions
from tvss.testpki.pki import ThrowawayPki
from tvss.transmit.priority import category_of, kind_of
from tvss.wire.frames import Kind
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.counted import CountedProcessor
from tvss_lab.evaluate.channel.link import Link
from tvss_lab.evaluate.channel.medium import ACCESS, Medium, Station, airtime
from tvss_lab.evaluate.channel.node import Node
from tvss_lab.evaluate.channel.processor import Processor, Tariff, board_slowdown
from tvss_lab.evaluate.trials import SLOWDOWN_ROUNDS, Pass, Timing

EPOCH = 1_800_000_010.0  # early in a window
LEAD_IN = 0.1  # the RSU is already running when a vehicle comes
AFTERMATH = 2.0  # time to finish checking what arrived at the very end of a contact
PASS_SPACING = 20.0
PASSES_PER_RSU = 40  # so that they all fall in one window
PASSES_BEFORE_CROWD = 8  # an RSU on a full road has coded its list already
LENT_BLANKS = 256  # more than a helper holds at once
BATCH = 1 + ObuOptions().look_ahead

Core = TypeVar("Core", bound="Processor | CountedProcessor")


@dataclass
class Haul:
    """Seconds from coming into range until the vehicle held each thing, verified. None: it never did."""

    pc: float | None = None
    batch: float | None = None  # that PC and those of its look-ahead
    list: float | None = None


class Path(NamedTuple):
    """From an unknown RSU's beacon to a verified PC: the seconds that it took, and those that it had to."""

    total: float
    cryptography: float
    airtime: float


class Scene(Generic[Core]):
    """One RSU, and the vehicles that pass it together."""

    def __init__(
        self, pki: ThrowawayPki, rng: random.Random, epoch: float, new_core: Callable[[Clock], Core]
    ) -> None:
        self.clock = Clock()
        self.start = LEAD_IN + rng.random() * RsuOptions().beacon_interval
        self.hauls: list[Haul] = []
        self.cores: list[Core] = []  # the RSU's, then each vehicle's
        self.first_heard: float | None = None  # by any vehicle
        self.exchange_airtime = 0.0  # of requests and answers
        self._pki = pki
        self._epoch = epoch
        self._medium = Medium(self.clock, rng)
        self._new_core = new_core

    def add_rsu(self, rsu: Rsu, cores: int = 1) -> None:
        node = self._add(rsu, None, lambda event: None)
        rsu.issuing.helpers.clear()
        for _ in range(cores - 1):
            node.add_helper(rsu.issuing, self._new_core(self.clock))

    def add_vehicle(self, link: Link) -> None:
        haul, held = Haul(), set[int]()

        def note(event: object) -> None:
            elapsed = self.clock.now - self.start
            if isinstance(event, ListMerged) and haul.list is None:
                haul.list = elapsed
            elif isinstance(event, PseudonymsIssued):
                held.update(pseudonym.window for pseudonym in event.pseudonyms)
                if self._pki.window in held and haul.pc is None:
                    haul.pc = elapsed
                if len(held) == BATCH and haul.batch is None:
                    haul.batch = elapsed

        self.hauls.append(haul)
        self._add(self._pki.obu(tokens=BATCH), link, note)

    def play(self, seconds: float, wanted: Sequence[str]) -> None:
        """Until every vehicle has these fields of its `Haul`, or can no longer get them."""
        lacking = list(self.hauls)

        def all_served() -> bool:
            while lacking and all(getattr(lacking[-1], field) is not None for field in wanted):
                lacking.pop()
            return not lacking

        # A collection walks every vehicle's objects, and one box would be charged for it.
        gc.disable()
        try:
            self.clock.run(self.start + seconds + AFTERMATH, stop=all_served)
        finally:
            gc.enable()

    def _add(self, box: Rsu | Obu, link: Link | None, on_event: Callable[[object], None]) -> Node:
        def transmit(wsm: bytes) -> None:
            if kind_of(wsm) in (Kind.REQUEST, Kind.ANSWERS):
                self.exchange_airtime += ACCESS[category_of(wsm)].mean_wait + airtime(len(wsm))
            radio.broadcast(wsm, category_of(wsm))

        def hear_first(wsm: bytes) -> None:
            self.first_heard, radio.hear = self.first_heard or self.clock.now, node.hear
            self.clock.at(self.clock.now, node.hear, wsm)

        self.cores.append(self._new_core(self.clock))
        node = Node(self.clock, box, self.cores[-1], self._epoch, transmit, on_event)
        radio = Station(self._medium, link, hear_first if link else node.hear)
        box.transmitter.backlog = radio.backlog
        return node


def timed(on_board: bool) -> Callable[[Clock], Processor]:
    """Cores under the rule that the baselines have too."""
    tariff = Tariff(board_slowdown(SLOWDOWN_ROUNDS) if on_board else 1.0)
    return lambda clock: Processor(clock, tariff)


def stock_up(pki: ThrowawayPki, rsu: Rsu, vehicles: int) -> None:
    """Blanks that the throw-away PKI made on demand would be charged to the RSU's core, not the CA's."""
    if pki.records == "blanks":
        stock, wanted = rsu.issuer.stock, BATCH * vehicles + LENT_BLANKS * (vehicles > 1)
        missing = wanted - stock.count(pki.window)
        epoch = pki.anchor.epoch(pki.window)
        stock.add(epoch, pki.blanks(rsu.certificate, epoch, max(0, missing)))


class Lab:
    """Our boxes' experiments, under one PKI."""

    def __init__(self, seed: int, records: str = "clear") -> None:
        self._pki = ThrowawayPki(EPOCH, random_bytes=random.Random(seed).randbytes, records=records)

    def list_bytes(self, entries: int) -> int:
        return sum(map(len, self._pki.lists(entries).parts))

    def time_exchange(self, on_board: bool, seed: str) -> Timing:
        """From the first beacon of an unknown RSU to a verified PC."""
        for _ in range(2):  # the first warms the caches, as for the baselines
            scene = self._await_beacon(timed(on_board), seed)
            before = [core.spent for core in scene.cores]
            total = self._await_pc(scene)
        rsu, obu = (core.spent - spent for core, spent in zip(scene.cores, before))
        return Timing(total, obu, rsu, rsu)

    def count_exchange(self, seed: str) -> Path:
        scene = self._await_beacon(CountedProcessor, seed)
        before = sum(core.on_cryptography for core in scene.cores)
        total = self._await_pc(scene)
        return Path(total, sum(core.on_cryptography for core in scene.cores) - before, scene.exchange_airtime)

    def drive(self, passes: Sequence[Pass], entries: int) -> Iterator[Haul]:
        for first in range(0, len(passes), PASSES_PER_RSU):
            rsu = self._rsu_with_list(entries)
            for number, passage in enumerate(passes[first : first + PASSES_PER_RSU]):
                yield self._pass(rsu, passage, number, timed(on_board=True))

    def together(self, passes: Sequence[Pass], vehicles: int, entries: int) -> Iterator[Haul]:
        """So many side by side in each pass, at an RSU that works on one core."""
        for first in range(0, len(passes), PASSES_PER_RSU - PASSES_BEFORE_CROWD):
            rsu = self._rsu_in_service(entries, passes[0])
            for number, passage in zip(range(PASSES_BEFORE_CROWD, PASSES_PER_RSU), passes[first:]):
                yield from self._group(rsu, passage, number, CountedProcessor, vehicles)

    def crowd(
        self, passage: Pass, vehicles: int, entries: int, cores: int, wanted: Sequence[str] = ("pc", "list")
    ) -> list[Haul]:
        rsu = self._rsu_in_service(entries, passage)
        return self._group(rsu, passage, PASSES_BEFORE_CROWD, CountedProcessor, vehicles, cores, wanted)

    def _rsu_with_list(self, entries: int) -> Rsu:
        rsu = self._pki.rsu()
        rsu.lists.install(self._pki.lists(entries), EPOCH)
        return rsu

    def _rsu_in_service(self, entries: int, passage: Pass) -> Rsu:
        rsu = self._rsu_with_list(entries)
        for number in range(PASSES_BEFORE_CROWD):
            self._pass(rsu, passage, number, CountedProcessor)
        return rsu

    def _pass(self, rsu: Rsu, passage: Pass, number: int, new_core: Callable[[Clock], Core]) -> Haul:
        return self._group(rsu, passage, number, new_core, 1)[0]

    def _group(
        self,
        rsu: Rsu,
        passage: Pass,
        number: int,
        new_core: Callable[[Clock], Core],
        vehicles: int,
        cores: int = 1,
        wanted: Sequence[str] = ("batch", "list"),
    ) -> list[Haul]:
        scene = Scene(self._pki, passage.rng("air"), EPOCH + number * PASS_SPACING, new_core)
        stock_up(self._pki, rsu, vehicles)
        scene.add_rsu(rsu, cores)
        for vehicle in range(vehicles):
            scene.add_vehicle(passage.link(scene.start, vehicle))
        scene.play(passage.seconds, wanted)
        return scene.hauls

    def _await_beacon(self, new_core: Callable[[Clock], Core], seed: str) -> Scene[Core]:
        """A clear channel, at the instant before the vehicle reads its first beacon."""
        rng = random.Random(seed)
        scene = Scene(self._pki, rng, EPOCH, new_core)
        rsu = self._pki.rsu()
        stock_up(self._pki, rsu, 1)
        scene.add_rsu(rsu)
        scene.add_vehicle(Link(rng, scene.start, AFTERMATH))
        scene.clock.run(AFTERMATH, stop=lambda: scene.first_heard is not None)
        return scene

    @staticmethod
    def _await_pc(scene: Scene[Core]) -> float:
        scene.play(0.0, ("pc",))
        if scene.hauls[0].pc is None or scene.first_heard is None:
            raise TvssError("our OBU got no PC on a clear channel")
        return scene.start + scene.hauls[0].pc - scene.first_heard

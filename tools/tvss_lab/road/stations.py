"""The real state machines for a run, made once. Every pass forks from them."""

from __future__ import annotations

import random
from typing import NamedTuple

from tvss.errors import TvssError
from tvss.events import ListMerged, PseudonymsIssued
from tvss.obu.machine import Obu, ObuOptions
from tvss.pki.pseudonym import PC_ID_SIZE
from tvss.revocation.parts import sign_part
from tvss.rsu.machine import Rsu
from tvss.station import Station
from tvss.testpki.pki import ThrowawayPki
from tvss.transmit.priority import Category, category_of
from tvss_lab.evaluate.our_trials import BATCH, EPOCH, stock_up
from tvss_lab.road import model

EARLIER_VEHICLES = 6  # after them the RSU has coded and signed its pieces, as one in service has
NEIGHBOURS_BEGIN = EPOCH + 60
PASSES_BEGIN = NEIGHBOURS_BEGIN + 2 * model.MESSAGE_PERIOD
STEP = 0.005
LONGEST_MEETING = 8
SAFETY_PSID = 0x20

Schedule = list[tuple[float, bytes]]


class Case(NamedTuple):
    """What a run varies."""

    neighbours: int
    entries: int = 4096
    congestion: str = "off"
    kernel: str = "patched"
    overload: bool = False  # every message reaches the vehicle's socket and takes no airtime
    part_entries: tuple[int, ...] = ()  # the list's parts, nearest first, in place of `entries`
    together: int = 1  # vehicles side by side
    arrivals: float = 0.0  # groups a second; at 0 each has the RSU to itself
    records: str = "clear"  # the RSUs' option

    @property
    def settings(self) -> dict[str, object]:
        """Those that the command line has."""
        return {name: value for name, value in self._asdict().items() if name != "part_entries"}

    @property
    def has_list(self) -> bool:
        return bool(self.entries or self.part_entries)


class Stations:
    """An RSU with its list, vehicles with tokens alone, and what each neighbour's own OBU sends."""

    def __init__(self, case: Case, seed: int, seconds: float, vehicles: int) -> None:
        self.case = case
        self._rng = random.Random(seed)
        self.pki = pki = ThrowawayPki(EPOCH, random_bytes=self._rng.randbytes, records=case.records)
        self.rsu = pki.rsu()
        if case.has_list:
            self._install_list()
            for number in range(EARLIER_VEHICLES):
                _meet(self.rsu, pki.obu(tokens=BATCH), EPOCH + LONGEST_MEETING * number, ListMerged)
        self.vehicles = [pki.obu(tokens=BATCH) for _ in range(vehicles)]
        stock_up(pki, self.rsu, vehicles)
        issuer = pki.rsu()
        self.schedules = [self._record_neighbour(issuer, seconds) for _ in range(case.neighbours)]
        for vehicle in self.vehicles:
            vehicle.inbox.listening = True
            for schedule in self.schedules:  # they have been driving together
                vehicle.receive(schedule[0][1], PASSES_BEGIN)
                vehicle.frames_to_send(PASSES_BEGIN)
            vehicle.take_events()
            vehicle.drops.clear()
        for station in (self.rsu, *self.vehicles):
            station.use_channel(congestion=case.congestion)

    def reseed(self, rng: random.Random) -> None:
        """Gives a pass its own keys and backoffs."""
        self._rng.seed(rng.random())

    def priority(self, wsm: bytes) -> int:
        return category_of(wsm) if self.case.kernel == "patched" else Category.BEST_EFFORT

    def _install_list(self) -> None:
        pki = self.pki
        if sizes := self.case.part_entries:
            groups = [[(pki.window + 2, pki.random_bytes(PC_ID_SIZE)) for _ in range(n)] for n in sizes]
            parts = [sign_part(pcs, {}, pki.backend_key, pki.backend) for pcs in groups]
            lists = pki.sign_lists(groups, {})._replace(parts=parts)
        else:
            lists = pki.lists(self.case.entries)
        self.rsu.lists.install(lists, EPOCH)

    def _record_neighbour(self, issuer: Rsu, seconds: float) -> Schedule:
        """A stream that answers every beat, and keeps meeting new vehicles, so it sends the most chains."""
        obu = self.pki.obu(options=ObuOptions(look_ahead=0), tokens=1)
        _meet(issuer, obu, EPOCH + issuer.issued * model.MESSAGE_PERIOD, PseudonymsIssued)
        obu.use_channel(congestion=self.case.congestion)
        frames: Schedule = []
        beat = NEIGHBOURS_BEGIN
        while (beat := obu.outbox.next_beat(beat, model.MESSAGE_PERIOD)) < PASSES_BEGIN + seconds:
            obu.inbox.newcomers += 1
            obu.outbox.add(bytes(model.MESSAGE_BYTES), beat, SAFETY_PSID, beat=beat)
            now = beat
            while now < beat + model.MESSAGE_PERIOD - STEP:
                frames += [(now, wsm) for wsm in obu.frames_to_send(now)]
                now = obu.next_timer() + 1e-6
        return frames


def _meet(rsu: Station, obu: Obu, now: float, until: type) -> None:
    """Joins them in memory, with no loss, until the vehicle emits such an event."""
    gives_up = now + LONGEST_MEETING
    while not any(isinstance(event, until) for event in obu.take_events()):
        if now > gives_up:
            raise TvssError(f"a vehicle beside an RSU had no {until.__name__} in {LONGEST_MEETING} s")
        now += STEP
        for sender, receiver in ((rsu, obu), (obu, rsu)):
            for wsm in sender.frames_to_send(now):
                receiver.receive(wsm, now)

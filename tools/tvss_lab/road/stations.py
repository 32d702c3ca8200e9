"""The real state machines for a run, made once. Every pass forks from them."""

from __future__ import annotations

import random
from typing import NamedTuple

from tvss.events import ListMerged, PseudonymsIssued
from tvss.obu.machine import Obu, ObuOptions
from tvss.station import Station
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.evaluate.our_trials import BATCH, EPOCH
from tvss_lab.road import model
from tvss_lab.road.air import BEST_EFFORT

EARLIER_VEHICLES = 6  # after them the RSU has coded and signed its pieces, as one in service has
NEIGHBOURS_BEGIN = EPOCH + 60
PASSES_BEGIN = NEIGHBOURS_BEGIN + 2 * model.MESSAGE_PERIOD
STEP = 0.005


class Case(NamedTuple):
    """What a run varies."""

    neighbours: int
    entries: int = 4096
    congestion: str = "off"
    kernel: str = "patched"


class Stations:
    """An RSU with its list, a vehicle with tokens alone, and what each neighbour's own OBU sends."""

    def __init__(self, case: Case, seed: int, seconds: float) -> None:
        self.case = case
        self._rng = random.Random(seed)
        self.pki = pki = ThrowawayPki(EPOCH, random_bytes=self._rng.randbytes)
        self.rsu = pki.rsu()
        self.rsu.install_pcrl(pki.pcrl(case.entries), EPOCH)
        for number in range(EARLIER_VEHICLES):
            self._meet(self.rsu, pki.obu(tokens=BATCH), EPOCH + 8 * number, ListMerged)
        self.vehicle = pki.obu(tokens=BATCH)
        self.vehicle.inbox.listening = True
        self.schedules = [self._record_neighbour(seconds) for _ in range(case.neighbours)]
        for schedule in self.schedules:  # they have been driving together
            self.vehicle.receive(schedule[0][1], PASSES_BEGIN)
        self.vehicle.take_events()

    def reseed(self, rng: random.Random) -> None:
        """Gives a pass its own keys and backoffs."""
        self._rng.seed(rng.random())

    def priority(self, wsm: bytes) -> int:
        return BEST_EFFORT

    def _record_neighbour(self, seconds: float) -> list[tuple[float, bytes]]:
        obu = self.pki.obu(options=ObuOptions(look_ahead=0), tokens=1)
        self._meet(self.pki.rsu(), obu, EPOCH, PseudonymsIssued)
        frames: list[tuple[float, bytes]] = []
        now = NEIGHBOURS_BEGIN
        while now < PASSES_BEGIN + seconds:
            obu.send(bytes(model.MESSAGE_BYTES), now)
            following = now + model.MESSAGE_PERIOD
            while now < following:
                frames += [(now, wsm) for wsm in obu.frames_to_send(now)]
                now = min(following, obu.next_timer() + 1e-6)
        return frames

    @staticmethod
    def _meet(rsu: Station, obu: Obu, now: float, until: type) -> None:
        for _ in range(400):
            now += STEP
            for sender, receiver in ((rsu, obu), (obu, rsu)):
                for wsm in sender.frames_to_send(now):
                    receiver.receive(wsm, now)
            if any(isinstance(event, until) for event in obu.take_events()):
                return

"""What the fleet does all day. The seed settles every trip, and which vehicles turn bad."""

from __future__ import annotations

import random
import shutil
from collections import Counter
from collections.abc import Callable
from functools import partial

from tvss.errors import Reason, TvssError
from tvss.pki.region import Position
from tvss_backend import decisions
from tvss_backend.service import reports as report_table
from tvss_ca.enrolment import DEFAULT_MAX_REACH, Site
from tvss_lab.harness.world import START, World
from tvss_lab.soak.hosts import TOKEN_STOCK, Roadside, Vehicle, meet
from tvss_server.service import DAY

HOUR = 3600
WINDOW = HOUR  # a quarter of the tokens that the default takes, and signing them is most of the work
BACKHAUL_HOURS = 4
RSUS = 6  # along one road
RSU_SPACING = 0.045  # degrees of latitude: 5 km
SECONDS_BETWEEN_RSUS = 240
DEPARTURES = ((6, 10), (15, 20))  # hours between which each of the day's trips begins
REBOOTS = 0.04  # of an unsteady vehicle's trips

Job = tuple[float, Callable[[], object]]


def server_options(days: int) -> tuple[list[object], list[object]]:
    """For the CA and the backend: all that expires must have done so in the first half of the run."""
    validity = f"{max(2, days // 3)}d"
    ca: list[object] = [
        "--horizon",
        TOKEN_STOCK + 8,
        "--rsu-validity",
        validity,
        "--backend-validity",
        validity,
    ]
    return [*ca, "--window", WINDOW], ["--retention", f"{min(7, max(1, days // 4))}d"]


class Month:
    def __init__(self, world: World, vehicles: int, seed: int) -> None:
        self.world = world
        self.totals: Counter[str] = Counter()
        self._draw = random.Random(seed)
        self._bytes = random.Random(seed + 1).randbytes
        self._revoked: list[Vehicle] = []
        self.rsus, self.vehicles = [], []
        for n in range(RSUS):
            folder = world.path / "rsus" / f"rsu{n}"
            world.enrol(folder, Site(Position.from_degrees(41 + n * RSU_SPACING, -88), DEFAULT_MAX_REACH))
            self.rsus.append(Roadside(world, folder, self._bytes))
        for n in range(vehicles):
            folder = world.path / "vehicles" / f"obu{n}"
            world.enrol(folder)
            self.vehicles.append(Vehicle(folder, self._bytes))
        # Half are never restarted or revoked, so that a leak in them adds up.
        self.steady, self._unsteady = self.vehicles[::2], self.vehicles[1::2]

    def live_day(self, day: int, on_hour: Callable[[], object]) -> None:
        """At noon one vehicle is revoked, and at night it is enrolled again, so the fleet keeps its size."""
        jobs: list[Job] = [(12.5 * HOUR, partial(self._revoke_one, day)), (22.5 * HOUR, self._enrol_again)]
        jobs += [(hour * HOUR, on_hour) for hour in range(1, 25)]
        jobs += [(hour * HOUR, self._backhaul) for hour in range(24, 0, -BACKHAUL_HOURS)]
        for vehicle in self.vehicles:
            first = self._draw.randrange(RSUS - 1)
            route = self.rsus[first : first + 2]
            for earliest, latest in DEPARTURES:
                leaves = self._draw.uniform(earliest, latest) * HOUR
                if self._draw.random() < REBOOTS and vehicle in self._unsteady:
                    jobs.append((leaves - 1, vehicle.boot))
                for n, roadside in enumerate(route):
                    jobs.append((leaves + n * SECONDS_BETWEEN_RSUS, partial(self._pass, vehicle, roadside)))
                route = route[::-1]
        for at, job in sorted(jobs, key=lambda job: job[0]):
            self.world.now = max(self.world.now, START + day * DAY + at)
            job()

    def _pass(self, vehicle: Vehicle, roadside: Roadside) -> None:
        obu, issued = vehicle.obu, roadside.rsu.issued
        refused = obu.drops[Reason.TOKEN_BLACKLISTED]
        obu.set_position(roadside.position)
        began = self.world.now
        meet(self.world, vehicle, roadside)
        self.totals.update(passes=1, tokens=vehicle.save(), pcs=roadside.rsu.issued - issued)
        self.totals["tokens_refused"] += obu.drops[Reason.TOKEN_BLACKLISTED] - refused
        # A system that had stopped working would not grow either.
        if vehicle not in self._revoked and not (obu.pseudonym(self.world.now) or obu.pseudonym(began)):
            raise TvssError(f"{vehicle.folder.name} got no PC from {roadside.folder.name}: {dict(obu.drops)}")

    def _backhaul(self) -> None:
        for roadside in self.rsus:
            roadside.upload()
        self.world.settle()
        for roadside in self.rsus:
            roadside.fetch_lists()
        revoked, guilty = self.world.revoked_names(), {vehicle.folder.name for vehicle in self._revoked}
        if revoked != guilty:
            raise TvssError(f"the CA has revoked {sorted(revoked)}, and should have revoked {sorted(guilty)}")

    def _revoke_one(self, day: int) -> None:
        culprit, witness = self._draw.choice(self._unsteady), self._draw.choice(self.steady)
        (self._report if day % 2 else self._clone)(culprit, witness)
        self._revoked.append(culprit)
        self.totals["revocations"] += 1
        self._backhaul()
        self._pass(witness, self.rsus[0])

    def _clone(self, culprit: Vehicle, _witness: Vehicle) -> None:
        copy = shutil.copytree(culprit.folder, self.world.path / "clone")
        self._pass(culprit, self.rsus[0])
        self._pass(Vehicle(copy, self._bytes), self.rsus[-1])
        shutil.rmtree(copy)

    def _report(self, culprit: Vehicle, witness: Vehicle) -> None:
        self._pass(culprit, self.rsus[0])
        self._pass(witness, self.rsus[0])
        witness.obu.report(culprit.obu.sign(b"a phantom queue", self.world.now), "the road was clear")
        self._pass(witness, self.rsus[0])
        self.rsus[0].upload()
        with self.world.backend.core.database.read() as connection:
            waiting = connection.execute(report_table.select().where(report_table.c.state == "open")).all()
        decisions.accept(self.world.backend.core, [report.id for report in waiting], "lab", "")

    def _enrol_again(self) -> None:
        while self._revoked:
            vehicle = self._revoked.pop()
            self.world.enrol(vehicle.folder)
            vehicle.boot()

"""Seeded days of bad luck and malice, on the real state machines, stores and servers in virtual time."""

import os
import random
import shutil
from math import inf

import pytest

from support.rogue import framing_message, framing_records
from tvss.obu import contacts
from tvss.obu.wallet import Wallet
from tvss.pki.redemption import Redemption
from tvss.pki.region import DRIVING_SPEED, Position, distance
from tvss.wire import backhaul
from tvss.wire.frames import Kind, open_frame
from tvss_backend import cases, clones, store
from tvss_backend.service import redemptions
from tvss_ca.enrolment import Site
from tvss_lab.harness.world import World
from tvss_lab.soak.hosts import Roadside, Vehicle, meet

SEEDS = range(6)
STEPS = 150


class Day:
    """Each step is true to life in one way only: a vehicle's clock and position are right."""

    def __init__(self, world, seed):
        self.world, self.draw = world, random.Random(seed)
        self.road = [self.roadside(f"rsu{n}", 41 + 0.027 * n) for n in range(4)]
        self.rogue = self.roadside("rogue", 27)
        self.places, self.backups = {}, {}
        for n in range(3):
            world.enrol(world.path / f"van{n}")
            van = Vehicle(world.path / f"van{n}", self.draw.randbytes)
            self.places[van], self.backups[van] = self.road[0].position, []
            self.back_up(van)

    def roadside(self, name, latitude):
        self.world.enrol(self.world.path / name, Site(Position.from_degrees(latitude, -88), 17))
        return Roadside(self.world, self.world.path / name, self.draw.randbytes)

    def live(self):
        steps = {self.drive: 8, self.relay: 2, self.crash: 3, self.back_up: 1, self.restore: 2}
        steps |= {self.park: 1, self.upload: 3, self.crash_rsu: 1, self.frame: 1, self.impersonate: 1}
        for step in self.draw.choices(list(steps), list(steps.values()), k=STEPS):
            step(self.draw.choice(list(self.places)))
        return self.verdicts()

    def verdicts(self):
        for roadside in (*self.road, self.rogue):
            roadside.upload()
        self.world.settle()
        return self.world.revoked_names()

    def contact(self, van, roadside):
        """Cut short or not, with frames lost or not, and with or without a power cut before any write."""
        draw = self.draw
        loss, lost_kind = draw.choice((0, 0, 0.3)), draw.choice((None, None, Kind.ANSWERS))
        van.obu.set_position(self.places[van])
        seconds = draw.choice((draw.uniform(0, 0.2), 1))
        meet(
            self.world,
            van,
            roadside,
            seconds,
            lambda w: open_frame(w)[0] != lost_kind and draw.random() >= loss,
        )
        van.boot() if draw.random() < 0.25 else van.save()

    def drive(self, van):
        roadside = self.draw.choice(self.road)
        self.world.now += distance(self.places[van], roadside.position) / DRIVING_SPEED
        self.places[van] = roadside.position
        self.contact(van, roadside)

    def relay(self, van):
        self.contact(van, self.draw.choice((self.rogue, self.rogue, *self.road[::3])))

    def park(self, van):
        self.world.now += self.draw.uniform(0, 1800)

    def crash(self, van):
        van.boot()

    def back_up(self, van):
        backups = self.backups[van]
        backups.append(shutil.copytree(van.folder, f"{van.folder}-{len(backups)}"))

    def restore(self, van):
        shutil.rmtree(van.folder)
        shutil.copytree(self.draw.choice(self.backups[van]), van.folder)
        van.boot()

    def upload(self, van):
        self.draw.choice(self.road).upload()

    def crash_rsu(self, van):
        """The backend has taken a batch, and the RSU has yet to hear so."""
        roadside = self.draw.choice(self.road)
        if batch := roadside.spool.next_batch(backhaul.MAX_RECORDS):
            roadside.call(backhaul.RECORDS, {"records": batch.records})
        roadside.boot()

    def overheard(self):
        """The rogue is granted sight of all that the backend holds."""
        with self.world.backend.core.database.read() as connection:
            stored = [Redemption.parse(row.record) for row in connection.execute(redemptions.select())]
        return sorted(stored, key=lambda r: (r.time, store.slot(r)[:4]))

    def frame(self, van):
        for seen in self.overheard()[-3:]:
            self.rogue.call(
                backhaul.RECORDS, {"records": framing_records(seen, self.rogue.rsu.certificate, self.draw)}
            )

    def impersonate(self, van):
        """The operator believes a lie that is signed under a PC of the rogue's making."""
        certificate, now = self.rogue.rsu.certificate, self.world.now
        window = self.rogue.rsu.anchor.window(now)
        for seen in [
            r for r in self.overheard() if r.claim.token.window == window and r.rsu.raw != certificate.raw
        ][-1:]:
            lie = self.world.path / "lie"
            lie.write_bytes(framing_message(seen, certificate, self.rogue.key, now, self.draw))
            self.world.backend.run("revoke", "--message", lie, "--reason", "a lie", "--wait", 0)

    def clone(self):
        van = next(iter(self.places))
        self.world.now += 3600
        copy = Vehicle(shutil.copytree(van.folder, self.world.path / "copy"), self.draw.randbytes)
        for box, roadside in ((van, self.road[0]), (copy, self.rogue)):
            box.obu.set_position(roadside.position)
            for _ in range(2):
                meet(self.world, box, roadside)
        return van.folder.name


@pytest.mark.parametrize("seed", SEEDS)
def test_no_honest_vehicle_is_revoked_though_a_clone_still_is(tmp_path, seed):
    with World(tmp_path).set_up() as world:
        day = Day(world, seed)
        assert day.live() == set()
        seen_at = {}
        for redemption in day.overheard():
            seen_at.setdefault(redemption.claim.token.id, set()).add(redemption.rsu.number)
        assert sum(len(rsus) > 1 for rsus in seen_at.values()) >= 5
        cloned = day.clone()
        assert day.verdicts() == {cloned}


def nonce_of_this_boot(wallet, token, true=Wallet.pc_secrets):
    return true(wallet, token)[0], vars(wallet).setdefault("nonce", os.urandom(16))


WEAKNESSES = {
    "the OBU draws its nonce afresh at each start": (Wallet, "pc_secrets", nonce_of_this_boot),
    "the OBU signs for an RSU at any distance": (contacts, "RADIO_RANGE", inf),
    "the backend revokes a token that is seen twice": (clones, "clone_evidence", lambda a, b: "key"),
    "the backend takes an RSU's word": (Redemption, "verify", lambda redemption, anchor: None),
    "the backend goes by a PC's id alone": (
        cases.Suspect,
        "own",
        property(lambda suspect: list(suspect.of_id)),
    ),
}


@pytest.mark.parametrize("weakness", WEAKNESSES)
def test_the_same_days_revoke_an_honest_vehicle_if(tmp_path, monkeypatch, weakness):
    def wrongly_revoked(seed):
        with World(tmp_path / str(seed)).set_up() as world:
            return Day(world, seed).live()

    monkeypatch.setattr(*WEAKNESSES[weakness])
    assert any(map(wrongly_revoked, SEEDS))

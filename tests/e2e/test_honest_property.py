"""Seeded days of bad luck and malice, on the real state machines, stores and servers in virtual time."""

import os
import random
import shutil
from itertools import product
from math import inf

import pytest

from support import servers
from support.network import Network
from support.rogue import SILENCE, LyingRsu, chained_rsus, framing_message, framing_records
from tvss.errors import Reason
from tvss.navigation import contacts
from tvss.navigation.navigator import area_of
from tvss.obu.calls import Dial, HangUp, Say
from tvss.obu.spend_history import SpendHistory
from tvss.obu.wallet import Wallet
from tvss.pki.message import sign_message
from tvss.pki.pseudonym import Pseudonym, sign_pc
from tvss.pki.redemption import Claim, Redemption
from tvss.pki.region import DRIVING_SPEED, Position, distance
from tvss.pki.report import REPORT_CONTEXT, REPORTS_PER_PC, report_payload
from tvss.revocation.pcrl import MAX_RSUS, Pcrl
from tvss.revocation.tbl import TBL_ENTRY, TblDelta
from tvss.storage.identity import load_rsu_identity
from tvss.wire import backhaul
from tvss.wire.frames import Kind, TokenRequest, open_frame
from tvss_backend import cases, clones, reports, roster
from tvss_backend.service import reports as report_table
from tvss_backend.service import sealed
from tvss_ca import keys as ca_keys
from tvss_ca.enrolment import Site
from tvss_ca.service import enrolments
from tvss_lab.harness.world import World
from tvss_lab.soak.hosts import Roadside, Vehicle, meet
from tvss_server import ca_api

SEEDS = range(6)
MODES = ("clear", "sealed", "blanks")
# `make test` has each seed in one mode.
DAYS = [
    pytest.param(mode, seed, marks=[] if mode == MODES[seed % 3] else pytest.mark.modes)
    for mode, seed in product(MODES, SEEDS)
]
STEPS = 150


class Day:
    """Each step is true to life in one way only: a vehicle's clock and position are right."""

    online_rsus = 0

    def __init__(self, world, seed, records="clear"):
        self.world, self.draw, self.records, self.uploaded = world, random.Random(seed), records, {}
        self.road = [self.roadside(f"rsu{n}", 41 + 0.027 * n) for n in range(4)]
        self.rogue = self.roadside("rogue", 27)
        self.liars = [self.liar(f"liar{n}", roadside.position) for n, roadside in enumerate(self.road)]
        self.mule = servers.Vehicle(world, "mule")
        self.mule.depot(windows=400)
        self.sold = servers.Vehicle(world, "sold")
        self.old_token = self.sold.token(self.sold.window)[0].raw
        self.places, self.backups, self.token_requests = {}, {}, []
        for n in range(3):
            world.enrol(world.path / f"van{n}")
            van = Vehicle(world.path / f"van{n}", self.draw.randbytes, self.online_rsus)
            self.places[van], self.backups[van] = self.road[0].position, []
            self.back_up(van)
        self.never_restored, self.its_tokens = van, set()

    def roadside(self, name, latitude, serves=False):
        self.world.enrol(self.world.path / name, Site(Position.from_degrees(latitude, -88), 17))
        roadside = Roadside(self.world, self.world.path / name, self.draw.randbytes, self.records, serves)
        if name != "rogue":
            send = roadside.send
            roadside.send = lambda records: (self.uploaded.update(dict.fromkeys(records)), send(records))
        return roadside

    def liar(self, name, position):
        self.world.enrol(self.world.path / name, Site(position, 17))
        anchor, certificate, key = load_rsu_identity(str(self.world.path / name))

        def decide(ahead):
            return self.draw.choice(
                (SILENCE, SILENCE, Reason.TOKEN_BLACKLISTED, Reason.TOKEN_TOO_EARLY, 1, ahead + 1)
            )

        return LyingRsu(certificate, key, anchor, self.draw.randbytes, decide)

    def live(self):
        steps = {self.drive: 8, self.relay: 2, self.crash: 3, self.back_up: 1, self.restore: 2}
        steps |= {self.park: 1, self.upload: 3, self.crash_rsu: 1, self.frame: 1, self.impersonate: 1}
        steps |= {self.withhold: 1.5, self.flood: 0.3, self.replay: 0.2, self.creep: 0.5}
        for step in self.draw.choices(list(steps), list(steps.values()), k=STEPS):
            step(self.draw.choice(list(self.places)))
            self.its_tokens |= {held.raw[5:21] for held in self.never_restored.obu.wallet.tokens.values()}
        return self.verdicts()

    def verdicts(self):
        for roadside in (*self.road, self.rogue):
            roadside.upload()
        self.world.settle()
        return self.world.revoked_names() - {"mule", "sold"}

    def contact(self, van, roadside):
        """Cut short or not, with frames lost or not, and with or without a power cut before any write."""
        draw = self.draw
        loss, lost_kind = draw.choice((0, 0, 0.3)), draw.choice((None, None, Kind.ANSWERS))
        van.obu.set_position(self.places[van])
        seconds = draw.choice((draw.uniform(0, 0.2), 1))

        def arrives(wsm):
            kind, body = open_frame(wsm)
            if kind == Kind.TOKEN_REQUEST:
                self.token_requests.append(TokenRequest.parse(body).sealed)
            return kind != lost_kind and draw.random() >= loss

        meet(self.world, van, roadside, seconds, arrives)
        van.boot() if draw.random() < 0.25 else van.save()

    def move(self, van, place):
        self.world.now += distance(self.places[van], place) / DRIVING_SPEED
        self.places[van] = place

    def drive(self, van):
        roadside = self.draw.choice(self.road)
        self.move(van, roadside.position)
        roadside.restock()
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
        if van is self.never_restored:
            return
        shutil.rmtree(van.folder)
        shutil.copytree(self.draw.choice(self.backups[van]), van.folder)
        van.boot()

    def upload(self, van):
        self.draw.choice(self.road).upload()

    def crash_rsu(self, van):
        """The backend has taken a batch, and the RSU has yet to hear so."""
        roadside = self.draw.choice(self.road)
        if batch := roadside.spool.next_upload(backhaul.MAX_RECORDS):
            roadside.send(batch.records)
        roadside.boot()

    def overheard(self):
        """The rogue is granted sight of all that the other RSUs have uploaded, sealed or not."""
        sold = [
            Redemption.parse(record[1:])
            for record in self.uploaded
            if record[:1] == backhaul.REDEMPTION_RECORD
        ]
        return sorted(sold, key=lambda r: (r.time, r.claim.token.window))

    def frame(self, van):
        for seen in self.overheard()[-3:]:
            self.rogue.send(framing_records(seen, self.rogue.rsu.certificate, self.draw))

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

    def withhold(self, van):
        van = self.draw.choice((van, self.never_restored))
        for liar in self.draw.sample(self.liars, 4):
            self.pass_liar(van, liar)

    def pass_liar(self, van, liar):
        self.move(van, liar.certificate.position)
        van.obu.set_position(self.places[van])
        for _ in range(10):
            self.world.now += 0.01
            for wsm in liar.frames_to_send(self.world.now):
                van.obu.receive(wsm, self.world.now)
            for wsm in van.turn(self.world.now):
                liar.receive(wsm, self.world.now)
        van.boot() if self.draw.random() < 0.25 else van.save()

    def flood(self, van):
        """The rogue and a vehicle of its own make up keys for one token, with the widest area."""
        (token, holder), certificate = self.mule.token(self.mule.window + 1), self.rogue.rsu.certificate
        now, keys = int(self.world.now), [self.draw.randbytes(32) for _ in range(20)]
        claims = [Claim.make(token, holder, key, bytes(16), certificate, now) for key in keys]
        records = [backhaul.REDEMPTION_RECORD + Redemption(now, 17, certificate, c).raw for c in claims]
        self.rogue.send(records)

    def replay(self, van):
        self.rogue.call(backhaul.TOKENS, {"requests": self.token_requests[-1:] * 3})

    def creep(self, van):
        """Its clock alone runs an hour ahead in small steps, and is then put right."""
        before = van.obu.wallet.ratchet.window
        for seconds in range(0, 3600, 9):
            van.obu.outlet.wake()
            van.obu.frames_to_send(self.world.now + seconds, self.world.now)
        assert van.obu.wallet.ratchet.window <= max(before, van.obu.anchor.window(self.world.now))
        van.save()

    def longest_chain(self):
        seen = [
            Redemption(time, 0, liar.certificate, claim) for liar in self.liars for time, claim in liar.seen
        ]
        return chained_rsus(r for r in (*seen, *self.overheard()) if r.claim.token.id in self.its_tokens)

    def flood_reports(self):
        """For three windows a pest files all that an RSU allows it. Then an honest vehicle files one."""
        roadside, van = self.road[0], self.draw.choice(list(self.places))

        def pests(payload, *context):
            key, certificate = self.mule.ratchet.at(self.mule.window).pc_key(b""), roadside.rsu.certificate
            fields = bytes(10), key.public, self.mule.window, 1
            pseudonym = Pseudonym(*fields, sign_pc(roadside.key, certificate, *fields), certificate)
            return sign_message(key, pseudonym, payload, self.world.now, *context)

        for _ in range(3):
            self.world.now += 900
            filed = [
                pests(report_payload(pests(b"%d" % n), ""), REPORT_CONTEXT) for n in range(REPORTS_PER_PC)
            ]
            roadside.call(backhaul.RECORDS, {"records": [backhaul.REPORT_RECORD + raw for raw in filed]})
        van.obu.report(pests(b"a lie"), "the honest one")
        self.visit(van, roadside)
        roadside.upload()
        stored = self.world.backend.rows(report_table)
        return van.obu.reports.queue, sum(b"the honest one" in row.evidence for row in stored)

    def ask_whose_old_token(self):
        """The backend shows the CA a token from before its vehicle was revoked."""
        self.world.ca.run("revoke", "vehicle", "sold", "--reason", "sold")
        before = self.world.ca.everything_stored()
        question = {"token": self.old_token, "cause": "clone"}
        [own] = [row.number for row in self.world.ca.rows(enrolments) if row.name == "sold"]
        receipt = self.world.backend.link.call(ca_api.REVOKE, question)["receipt"]
        is_its_own = receipt == ca_keys.receipt(self.world.ca.core.reload_keys(), own)
        return is_its_own, self.world.ca.everything_stored() != before

    def steal_backend(self):
        """The thief gives each RSU an endless TBL number, and lists every other RSU and thousands more."""
        core, far = self.world.backend.core, 2**32 - 1
        key, certificate = core.keys.signing, core.view.certificate
        for roadside in self.road:
            others = [each.rsu.certificate.number for each in self.road if each is not roadside]
            first = self.draw.randrange(1 << 31, 3 << 30)
            pcrl = Pcrl(0, {}, dict.fromkeys([*others, *range(first, first + MAX_RSUS - 3)], far))

            def thief(path, document, wait=0, pcrl=pcrl):
                entry = TBL_ENTRY.pack(self.mule.window, far, self.draw.randbytes(32))
                delta = TblDelta(document["tbl"], 1 << 62, int(self.world.now), False, entry)
                return {
                    "tbl": delta.sign(key, certificate),
                    "pcrl": pcrl.sign(key, certificate),
                    "ca_keys": [],
                }

            roadside.call = thief
            roadside.boot()
            del roadside.call
        for van in self.places:
            self.visit(van, self.draw.choice(self.road[1:]))

    def replace_backend(self):
        world = self.world
        world.ca.run("revoke", "backend", "north", "--reason", "stolen")
        world.backend.directory, code = (
            world.path / "south",
            world.ca.run("invite", "backend", "south")["code"],
        )
        world.backend.run("init", "--ca", world.ca.url, "--pin", world.ca.pin, "--code", code)
        world.backend.start()
        world.settle()
        for roadside in (*self.road, self.rogue):
            roadside.boot()

    def visit(self, van, roadside):
        """An hour later, with no loss. Returns whether it got a PC."""
        self.world.now += 3600
        van.obu.set_position(roadside.position)
        for _ in range(6):  # longer than the interval between the CA's notices
            meet(self.world, van, roadside)
        van.save()
        return bool(van.obu.pseudonym(self.world.now))

    def clone(self):
        van = next(iter(self.places))
        self.world.now += 3600
        copy = Vehicle(shutil.copytree(van.folder, self.world.path / "copy"), self.draw.randbytes)
        for box, roadside in ((van, self.road[0]), (copy, self.rogue)):
            box.obu.set_position(roadside.position)
            roadside.restock()
            for _ in range(2):
                meet(self.world, box, roadside)
        return van.folder.name


@pytest.mark.parametrize(("records", "seed"), DAYS)
def test_no_honest_vehicle_is_revoked_though_a_clone_still_is(tmp_path, monkeypatch, records, seed):
    for name in ("rsu.stock.LEAST_STOCK", "rsu.stock.BLANKS_PER_REPLY", "backhaul.stock.BLANKS_PER_REPLY"):
        monkeypatch.setattr(f"tvss.{name}", 4)  # so that RSUs often run out
    monkeypatch.setattr(reports, "MAX_PER_WINDOW", REPORTS_PER_PC + 1)
    with World(tmp_path).set_up() as world:
        day = Day(world, seed, records)
        assert day.live() == set()
        assert bool(world.backend.rows(sealed)) == (records != "clear")
        seen_at = {}
        for redemption in day.overheard():
            seen_at.setdefault(redemption.claim.token.id, set()).add(redemption.rsu.number)
        assert sum(len(rsus) > 1 for rsus in seen_at.values()) >= 3
        assert day.longest_chain() == 2
        day.road[0].fetch_lists()
        assert day.road[0].rsu.status(world.now)["pcrl"]["entries"] < 10
        assert day.flood_reports() == ([], 1), "acknowledged, and then stored"
        assert day.ask_whose_old_token() == (False, True), "a decoy, and audited"
        day.steal_backend()
        assert not any(day.visit(van, day.road[0]) for van in day.places)
        day.replace_backend()
        assert all(day.visit(van, day.road[0]) for van in day.places)
        cloned = day.clone()
        assert day.verdicts() == {cloned}
        day.road[0].fetch_lists()
        assert not day.visit(next(iter(day.places)), day.road[0])


class OnlineDay(Day):
    """The vans also call online RSUs, 45 km north and south of the road. A third stands in another city."""

    online_rsus = 3

    def __init__(self, world, seed, records="clear"):
        super().__init__(world, seed, records)
        self.depots = [
            self.roadside(f"depot{n}", 41 + north, serves=True) for n, north in enumerate((0.45, -0.4, 9))
        ]

    def live(self):
        steps = {self.call: 8, self.drive: 6, self.crash: 2, self.back_up: 1, self.restore: 5, self.park: 1}
        for step in self.draw.choices(list(steps), list(steps.values()), k=STEPS // 2):
            step(self.draw.choice(list(self.places)))
        return self.verdicts()

    def verdicts(self):
        for depot in self.depots:
            depot.upload()
        return super().verdicts()

    def call(self, van):
        """With or without a fix, and with the line cut at any moment."""
        draw, place = self.draw, self.places[van]
        van.boot()
        van.obu.set_position(place) if draw.random() < 0.5 else van.obu.navigator.recall(
            area_of(place), {}, 0
        )
        lost = draw.choice((None, None, Kind.ANSWERS))
        self.call_any(van, draw.sample(self.depots, 3), draw.choice((draw.uniform(0, 0.6), 1.5)), lost)
        van.boot() if draw.random() < 0.25 else van.save()

    def call_any(self, van, depots, seconds=1.5, lost=None):
        world, network, end = self.world, Network(depot.rsu for depot in depots), self.world.now + seconds
        network.loses = lambda wsm: open_frame(wsm)[0] == lost
        for depot in depots:
            depot.restock()
            depot.catch_up()
        while world.now < end:
            for depot in depots:
                depot.turn()
            network.frames_to_send(world.now)
            van.turn(world.now)
            events = van.obu.outlet.events
            for event in [event for event in events if isinstance(event, (Dial, Say, HangUp))]:
                events.remove(event)
                network.on_event(van.obu, event, world.now)
            world.now += 0.02
        for depot in depots:
            depot.turn()

    def clone(self, *depots):
        van = next(iter(self.places))
        self.world.now += 3600
        copy = Vehicle(shutil.copytree(van.folder, self.world.path / "copy"), self.draw.randbytes, 3)
        for box, depot in zip((van, copy), depots):
            box.boot()
            box.obu.set_position(depot.position)
            self.call_any(box, [depot] * 3)
            assert box.obu.pseudonym(self.world.now)
        return van.folder.name


@pytest.mark.parametrize(("records", "seed"), [("clear", 0), ("sealed", 1), ("blanks", 2)])
def test_no_honest_vehicle_is_revoked_for_using_online_rsus_though_a_clone_that_uses_two_is(
    tmp_path, records, seed
):
    with World(tmp_path).set_up() as world:
        day = OnlineDay(world, seed, records)
        assert day.live() == set()
        assert all(depot.rsu.issued for depot in day.depots[:2])
        assert not day.depots[2].rsu.issued
        cloned = day.clone(day.depots[0], day.depots[2])
        assert day.verdicts() == {cloned}


def test_a_clone_whose_online_rsus_one_vehicle_could_reach_is_held_for_review(tmp_path):
    with World(tmp_path).set_up() as world:
        day = OnlineDay(world, 0)
        day.clone(*day.depots[:2])
        assert day.verdicts() == set()
        first, *_ = world.backend.run("reports", "list")["reports"]
        assert world.backend.run("reports", "show", first["id"])["online_rsu_may_explain"] is True


def test_the_same_online_days_revoke_an_honest_vehicle_if_the_backend_allows_no_distance(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(roster, "leeway", lambda *_: 0)
    with World(tmp_path).set_up() as world:
        assert OnlineDay(world, 0).live()


def test_the_same_days_chain_a_trip_if_a_token_may_be_shown_anywhere(tmp_path, monkeypatch):
    monkeypatch.setattr(SpendHistory, "_would_chain", lambda *_: False)
    with World(tmp_path).set_up() as world:
        day = Day(world, 0)
        day.live()
        assert day.longest_chain() > 2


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

"""A backend with a receiver at every RSU tries to join its records to the PCs that it hears."""

import random

import pytest

from support.air import body_of
from tvss.pki.message import Claims
from tvss.pki.opening import Opening, subject_of
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import Position
from tvss.pki.sealed_record import SealedRecord, record_tag
from tvss.wire import cbor
from tvss_backend import service
from tvss_ca.enrolment import Site
from tvss_lab.harness.world import World
from tvss_lab.soak.hosts import Roadside, Vehicle, meet

RUN = 6  # bytes; in this much data, two shorter runs can agree by chance


def runs(data, size=RUN):
    return {data[at : at + size] for at in range(len(data) - size + 1)}


class Watched(Roadside):
    """Keeps all that it and its backend say to each other."""

    def __init__(self, backhaul, *arguments):
        self.backhaul = backhaul
        super().__init__(*arguments)

    def call(self, path, document, wait=0):
        answer = super().call(path, document)
        self.backhaul += cbor.encode(document), cbor.encode(answer)
        return answer


class Day:
    """Four vehicles buy three PCs each at one of two RSUs, and sign under them all. One PC is reported."""

    def __init__(self, world, records):
        self.air, self.pcs, self._signed = set(), [], []
        road, backhaul, draw = [], [], random.Random(0).randbytes
        for n in range(2):
            world.enrol(world.path / f"rsu{n}", Site(Position.from_degrees(41 + n / 10, -88), 17))
            road.append(Watched(backhaul, world, world.path / f"rsu{n}", draw, records))
            road[n].restock()
        self.rsus = [roadside.rsu.certificate for roadside in road]
        for n in range(4):
            self._drive(world, n, road[n % 2], draw)
        for roadside in road:
            roadside.upload()
        self.reported = self.pcs[2]
        (world.path / "lie").write_bytes(self._signed[2])
        world.now += 1800
        world.backend.run("revoke", "--message", world.path / "lie", "--reason", "a lie", "--wait", 0)
        world.settle()
        files = [file.read_bytes() for file in world.backend.directory.iterdir()]  # with what was deleted
        self.database = world.backend.everything_stored()
        self.all_it_ever_had = b"|".join([self.database, *files, *backhaul])
        self.stock = [body[:400] for body in backhaul if b"reply" in body[:8]]  # where the keys are
        self.opened = world.backend.rows(service.redemptions)
        epoch = road[0].rsu.anchor.epoch(self.pcs[0].window)
        self.true_key = world.ca.core.reload_keys().opening_keys(self.rsus[0].number, epoch).current
        self.unopened = [SealedRecord.parse(row.record) for row in world.backend.rows(service.sealed)]

    def _drive(self, world, n, roadside, draw):
        world.enrol(world.path / f"van{n}")
        van = Vehicle(world.path / f"van{n}", draw)
        van.obu.set_position(roadside.position)
        with world.ca.core.reading() as session:
            number = van.obu.wallet.certificate.number
            window, pair = session.chain_now(number, session.by_number(number))
            van.obu.wallet.add_tokens(session.authority.tokens(number, pair, window, 3))
        roadside.rsu.online = False  # a month of tokens over the air would only slow the search
        meet(world, van, roadside, arrives=lambda wsm: self.air.add(body_of(wsm)) is None)
        for ahead in range(3):
            self._signed.append(signed := van.obu.sign(b"", world.now + 900 * ahead))
            self.air.add(signed)
            self.pcs.append(Pseudonym.parse(Claims.of_vehicle(signed).credentials))

    def pcs_found(self):
        """Those of which some run of what is theirs alone has ever reached the backend."""
        return [
            pc
            for pc in self.pcs
            if any(
                run in self.all_it_ever_had
                for field in (
                    pc.id,
                    pc.public,
                    pc.signature,
                    pc.list_entry,
                    subject_of(pc.window, pc.id, pc.public),
                )
                for run in runs(field)
            )
        ]


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    def day(records):
        with World(tmp_path_factory.mktemp(records)).set_up() as world:
            return Day(world, records)

    return {records: day(records) for records in ("clear", "sealed", "blanks")}


def test_the_search_finds_every_pc_in_clear_records(days):
    assert days["clear"].pcs_found() == days["clear"].pcs


@pytest.mark.parametrize("records", ["sealed", "blanks"])
def test_no_field_joins_an_unopened_record_to_a_pc(days, records):
    day = days[records]
    assert (len(day.unopened), day.pcs_found()) == (11, [day.reported])
    on_the_air = set().union(*map(runs, day.air))
    assert [field for record in day.unopened for field in record[1:] if runs(field) & on_the_air] == []
    for field in range(1, len(SealedRecord._fields)):  # nor one record to another of its vehicle
        assert len({record[field][:RUN] for record in day.unopened}) == 11


@pytest.mark.parametrize("records", ["sealed", "blanks"])
def test_nothing_that_the_backend_holds_or_hears_is_a_key_to_an_unopened_record(days, records):
    day = days[records]
    known = [day.database, *day.air]
    ids = set().union(*(runs(data, 16) for data in known))
    tags = {record_tag(window, token_id) for window in {pc.window for pc in day.pcs} for token_id in ids}
    assert [record for record in day.unopened if record.tag in tags] == []
    [opened] = [row for row in day.opened if row.slot[4:] in tags]  # so a key would be found
    assert opened.pc_id == day.reported.id
    pc, looks = day.pcs[0], {record.look for record in day.unopened}
    subject = subject_of(pc.window, pc.id, pc.public)
    keys = set().union(*(runs(data, 32) for data in (*known, *day.stock)))
    assert not any(Opening.of(key, pc.window, subject).look in looks for key in keys)
    assert Opening.of(day.true_key, pc.window, subject).look in looks


def test_only_under_blanks_does_no_field_join_a_pc_to_its_rsu(days):
    def named(day):
        return [
            pc
            for pc in day.pcs
            if pc.issuer.number in {rsu.number for rsu in day.rsus}
            or (pc != day.reported and any(run in day.all_it_ever_had for run in runs(pc.issuer.public)))
        ]

    assert (len(named(days["sealed"])), named(days["blanks"])) == (12, [])

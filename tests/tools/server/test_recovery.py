from contextlib import contextmanager
from itertools import count

import pytest

from support.servers import DAY, WINDOW, Rsu, Vehicle, entries_of, sqlite_only, status_of
from tvss.errors import Reason, TvssError
from tvss_backend.workers import Workers
from tvss_server.database import Database
from tvss_server.errors import Unavailable


def revoke(world, role, *boxes):
    world.ca.run("revoke", role, *(box.name for box in boxes), "--reason", "stolen")
    world.settle()


def test_a_restored_backend_gets_its_revocations_back_and_its_numbers_keep_rising(world):
    rsu, stolen, early, late = Rsu(world), Rsu(world), Vehicle(world), Vehicle(world)
    early.depot(), late.depot()
    backup = world.backend.backup()
    revoke(world, "vehicle", early)
    revoke(world, "rsu", stolen)
    assert rsu.refuses(early)
    before = rsu.sequence
    world.now += 1
    world.backend.restore(backup)
    rsu.poll()  # ahead of the backend, for now
    assert rsu.sequence == before
    world.settle()
    rsu.poll()
    assert rsu.sequence > before
    revoke(world, "vehicle", late)
    assert rsu.refuses(late)
    assert Rsu(world).refuses(early)
    assert status_of(stolen.poll) == 403


def test_a_restored_ca_gets_its_revocations_back_from_the_backend(world):
    rsu, stolen, kept, lost, later = Rsu(world), Rsu(world), Vehicle(world), Vehicle(world), Vehicle(world)
    revoke(world, "vehicle", kept)
    backup = world.ca.backup()
    revoke(world, "vehicle", lost)
    revoke(world, "rsu", stolen)
    world.now += 10 * WINDOW
    world.ca.restore(backup)
    assert lost.depot(lost.window + 3359, 1)  # before the backend has called
    later.depot()
    revoke(world, "vehicle", later)
    assert world.revoked_names() == {kept.name, lost.name, later.name}
    assert lost.depot() is Reason.EC_BLACKLISTED
    assert rsu.refuses(lost, 3359)
    assert rsu.refuses(later)
    assert [row["name"] for row in world.ca.run("list", "rsus", "--revoked")["rsus"]] == [stolen.name]


def test_a_restored_ca_reuses_no_number_and_can_revoke_what_it_has_forgotten(world):
    backup = world.ca.backup()
    rsu, stolen, forgotten = Rsu(world), Rsu(world), Vehicle(world)
    forgotten.depot()
    world.now += 2 * WINDOW
    world.ca.restore(backup)
    newcomer = Vehicle(world)
    assert newcomer.certificate.number > forgotten.certificate.number
    assert forgotten.depot() is Reason.EC_INVALID
    rsu.upload(forgotten.spend(rsu), forgotten.spend(rsu, as_clone=True))
    world.ca.run("revoke", "rsu", "--number", stolen.number, "--reason", "stolen")
    world.settle()
    assert rsu.refuses(forgotten, 1)
    assert not rsu.refuses(newcomer)
    assert status_of(rsu.renew) == 409
    site = ("--latitude", 41.88, "--longitude", -87.63)
    assert world.ca.run("sign", rsu.name, "-", *site, stdin=rsu.request)["number"] == rsu.number
    with pytest.raises(TvssError, match="revoked"):
        world.ca.run("sign", stolen.name, "-", *site, stdin=stolen.request)


@sqlite_only
def test_a_backend_that_the_ca_has_forgotten_joins_again(empty_world):
    world = empty_world
    world.ca.run("init")
    world.ca.start()
    backup, code = world.ca.backup(), world.ca.run("invite", "backend", "north")["code"]
    world.backend.run("init", "--ca", world.ca.url, "--pin", world.ca.pin, "--code", code)
    world.ca.restore(backup)
    assert "tvss-backend join" in world.backend.run("status")["ca"]["fault"]
    code = world.ca.run("invite", "backend", "north")["code"]
    assert world.backend.run("join", "--code", code)["ca"]["reachable"]


@pytest.mark.parametrize("committed", [False, True])
def test_revoke_resumes_after_a_crash_at_each_write_of_either_server(world, monkeypatch, committed):
    rsu, write, fuse = Rsu(world), Database.write, [0]

    def burn():
        fuse[0] -= 1
        if fuse[0] == 0:
            raise Unavailable("crash")

    @contextmanager
    def failing(database, **options):
        with write(database, **options) as connection:
            yield connection
            if not committed:
                burn()
        if committed:
            burn()

    monkeypatch.setattr(Database, "write", failing)
    rsu.poll()
    for step in count(1):
        fuse[0] = 0
        van = Vehicle(world)
        spent = van.spend(rsu), van.spend(rsu, 2), van.spend(rsu, as_clone=True)
        fuse[0], acknowledged = step, False
        try:
            acknowledged = rsu.upload(*spent) == {}
            world.settle()
        except TvssError:
            fuse[0] = 0
            world.ca.start()
            world.backend.start()
        else:
            break
        if not acknowledged:
            rsu.upload(*spent)
        world.settle()
        assert rsu.refuses(van), step
        assert entries_of(*spent) <= rsu.listed(), step
    assert step > 8
    assert {case["state"] for case in world.backend.run("cases")["cases"]} == {"revoked"}


@sqlite_only
def test_a_backend_whose_clock_leaps_ahead_expires_nothing(world):
    van, core = Vehicle(world), world.backend.core
    van.depot()
    revoke(world, "vehicle", van)
    workers = Workers(core, world.backend.link, lambda: None)
    core.clock = lambda: world.now + 400 * DAY
    for job in (workers._call_ca, workers._watch, workers._purge):
        with pytest.raises(Unavailable, match="ahead of the CA"):
            job()
    core.clock = lambda: world.now
    assert Rsu(world).refuses(van)

import shutil

import pytest

from support.servers import DAY, WINDOW, Rsu, Vehicle, sqlite_only, status_of
from tvss.errors import TvssError
from tvss.revocation.tbl import TblDelta
from tvss_server.client import Client


def test_by_default_a_key_retires_only_after_all_that_it_signed(world):
    rsu, van = Rsu(world), Vehicle(world)
    last = van.depot(van.window + 3359, 1)[0]
    world.ca.run("configure", "--rsu-validity", "1d")
    retires = world.ca.run("rollover")["earlier_keys"]["retires"]
    assert retires >= max(rsu.certificate.not_after, (last + 1) * WINDOW)
    assert [key["retires"] for key in world.ca.run("status")["keys"]] == [retires, None]


def test_certificates_renew_onto_the_new_key_and_old_tokens_still_convict(world):
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    world.ca.run("rollover")
    world.settle()
    assert len(rsu.poll()["ca_keys"]) == 1
    rsu.renew()
    assert rsu.certificate.generation == 1
    assert world.backend.run("status")["certificate"]["generation"] == 1
    rsu.upload(spent, van.spend(rsu, as_clone=True))
    world.settle()
    assert rsu.refuses(van)


def test_nobody_is_stranded_by_a_key_that_retires_at_once(world):
    rsu, van = Rsu(world), Vehicle(world)
    before, _ = van.token(van.window)
    world.ca.run("rollover", "--retire-in", 0, "--reason", "key exposed")
    world.settle()
    assert status_of(rsu.poll) == 401
    rsu.renew()
    TblDelta.read(rsu.poll()["tbl"], rsu.anchor, world.now)
    van.depot()  # with its old EC, sealed to the old key
    after, _ = van.token(van.window)
    after.verify(rsu.anchor, world.now + DAY)
    assert (after.generation, after.id, after.holder) == (1, before.id, before.holder)


@sqlite_only
def test_an_rsu_that_renews_before_the_backend_has_heard_of_the_key_is_served(world):
    rsu = Rsu(world)
    world.ca.run("rollover")
    rsu.renew()
    assert rsu.certificate.generation == 1
    assert rsu.upload() == {}


@sqlite_only
def test_a_copy_with_an_old_key_file_signs_nothing_until_it_has_the_new_one(world):
    van, keys = Vehicle(world), world.ca.directory / "keys.json"
    old = keys.read_bytes()
    world.ca.run("rollover")
    shutil.copy(keys, world.path / "new")
    keys.write_bytes(old)
    assert status_of(van.depot) == 503
    assert Client(world.ca.url, world.ca.pin).request("GET", "/health", None, {})[0] == 503
    with pytest.raises(TvssError, match="before a rollover"):
        world.ca.run("status")
    shutil.copy(world.path / "new", keys)
    assert van.token(van.window)[0].generation == 1

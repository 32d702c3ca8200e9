"""A pole's life at both servers: enrolled, named, retired and replaced."""

import pytest

from support.servers import DAY, DENVER, Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import TvssError
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss.wire import backhaul
from tvss_lab.harness.world import LocalBackend
from tvss_server import ca_api
from tvss_server.client import Client


def at_backend(world):
    world.settle()
    return {row["number"]: row for row in world.backend.run("rsus")["rsus"]}


def at_ca(world, name):
    return [row["state"] for row in world.ca.run("list", "rsus", "--name", name)["rsus"]]


def enrol(world, code, key):
    request = {"request": EnrolmentRequest.make("rsu", key)}
    answer = Client(world.ca.url, world.ca.pin).call(ca_api.ENROL, request, f"Bearer {code}")
    return Credential.read(answer["credential"]).certificate


def test_a_retired_rsu_goes_on_no_list_gets_nothing_and_is_not_missed(world):
    rsu, neighbour = Rsu(world), Rsu(world)
    rsu.poll()
    assert world.ca.run("retire", rsu.name, "--reason", "lightning")["rsus"][0]["outcome"] == "retired"
    assert status_of(rsu.renew) == 403  # from the CA, since the backend has yet to hear
    assert (at_backend(world)[rsu.number]["state"], at_ca(world, rsu.name)) == ("retired", ["retired"])
    assert (neighbour.pcrl().rsus, world.ca.run("status")["rsus"]) == ({}, 1)
    assert status_of(rsu.poll) == status_of(rsu.call, backhaul.TOKENS, {"requests": []}) == 403
    assert world.ca.run("retire", rsu.name, "--reason", "again")["rsus"][0]["outcome"] == "retired already"
    with pytest.raises(TvssError, match="key has been retired"):
        world.ca.run("sign", rsu.name, "-", "--latitude", 41.88, "--longitude", -87.63, stdin=rsu.request)
    with pytest.raises(TvssError, match="which is final"):
        world.backend.run("retire", rsu.number, "--undo", "--reason", "no")
    world.now += DAY
    assert (at_backend(world)[rsu.number]["conditions"], world.backend.run("status")["silent_rsus"]) == (
        ["retired"],
        1,
    )
    assert [row["name"] for row in world.ca.run("list", "rsus", "--expiring", "99d")["rsus"]] == [
        neighbour.name
    ]


@sqlite_only
def test_what_a_retired_rsu_has_sold_still_convicts_and_it_can_still_be_revoked(world):
    rsu, far, clone = Rsu(world), Rsu(world, DENVER), Vehicle(world)
    spent = clone.spend(rsu)
    far.upload(clone.spend(far))
    world.ca.run("retire", rsu.name, "--reason", "taken down")
    world.settle()
    rsu.upload(spent)
    assert (at_backend(world)[rsu.number]["conditions"], world.revoked_names()) == (["retired"], {clone.name})
    world.now += DAY
    assert status_of(rsu.poll) == 403
    assert at_backend(world)[rsu.number]["conditions"] == ["still_calling", "retired"]
    world.ca.run("revoke", "rsu", rsu.name, "--reason", "it was stolen from the depot")
    assert (at_backend(world)[rsu.number]["conditions"], set(far.pcrl().rsus)) == (["revoked"], {rsu.number})


def test_a_new_box_takes_over_the_pole_when_it_uses_its_code(world):
    old, neighbour, key = Rsu(world, DENVER, "Colfax", "--max-reach", 33), Rsu(world), new_key()
    spare = world.ca.run(
        "invite", "rsu", "Colfax", "--again", "--latitude", 39.74, "--longitude", -104.99, "--max-reach", 33
    )
    code = world.ca.run("replace", "Colfax", "--reason", "its fan is loud")["code"]
    world.settle()
    old.poll()
    new = enrol(world, code, key)
    assert enrol(world, code, key).number == new.number != old.number
    assert (new.position, new.max_reach) == (old.certificate.position, 33)
    assert status_of(enrol, world, spare["code"], new_key()) == 401
    rows = at_backend(world)
    fields = ("name", "conditions", "replaces", "replaced_by")
    assert [[rows[box.number][field] for field in fields] for box in (old, new)] == [
        ["Colfax", ["retired"], None, new.number],
        ["Colfax", ["never_called"], old.number, None],
    ]
    assert (at_ca(world, "Colfax"), neighbour.pcrl().rsus) == (["active", "retired"], {})


@sqlite_only
def test_enrolling_again_revokes_an_rsu_unless_it_is_retired_and_replacing_excuses_no_stolen_one(world):
    moved, corrected, stolen = (Rsu(world) for _ in range(3))
    world.ca.run("retire", moved.name, "--reason", "to be moved")
    world.ca.run("revoke", "rsu", stolen.name, "--reason", "stolen")
    for rsu in (moved, corrected):
        Rsu(world, DENVER, rsu.name, "--again")
    new = stolen.replacement()
    world.settle()
    assert set(new.pcrl().rsus) == {corrected.number, stolen.number}


@sqlite_only
def test_a_mistake_retires_and_replaces_nothing(world):
    rsu, van = Rsu(world), Vehicle(world)
    for server, words, cause in (
        (world.ca, ("retire", rsu.name, van.name), "there is no rsu"),
        (world.ca, ("replace", "Elm Stret"), "there is no rsu"),
        (world.ca, ("replace", rsu.name, "-"), "only an RSU can replace"),
        (world.backend, ("retire", rsu.number, 7), "no RSU has the number 7"),
        (world.backend, ("retire", rsu.number, "--undo"), "is not retired"),
    ):
        world.settle()
        with pytest.raises(TvssError, match=cause):
            server.run(*words, "--reason", "oops", stdin=van.request)
    assert (at_ca(world, rsu.name), at_backend(world)[rsu.number]["state"]) == (["active"], "active")


@sqlite_only
def test_a_backend_can_retire_an_rsu_for_itself_alone_and_take_that_back(world):
    rsu = Rsu(world)
    rsu.poll()
    world.backend.run("retire", rsu.number, "--reason", "lightning")
    assert (status_of(rsu.poll), status_of(rsu.renew), at_ca(world, rsu.name)) == (403, 403, ["active"])
    world.backend.run("retire", rsu.number, "--undo", "--reason", "only the fuse")
    world.settle()
    rsu.poll()
    entries = world.backend.run("audit", "--search", f"rsu {rsu.number}")["entries"]
    assert [(entry["action"], entry["reason"]) for entry in entries] == [
        ("reinstate", "only the fuse"),
        ("retire", "lightning"),
    ]


@sqlite_only
def test_a_backend_stops_waiting_for_an_rsu_that_has_called_another(world, monkeypatch):
    monkeypatch.setattr("tvss_ca.poles.MAX_POLES", 2)
    north, south = world.backend, LocalBackend(world, world.backend.service)
    south.directory = world.path / "south"
    code = world.ca.run("invite", "backend", "south")["code"]
    south.run("init", "--ca", world.ca.url, "--pin", world.ca.pin, "--code", code)
    south.start()
    northern, *unheard = (Rsu(world) for _ in range(5))
    northern.poll()
    assert at_backend(world)[northern.number]["name"] == northern.name
    world.backend = south
    assert set(at_backend(world)) == {rsu.number for rsu in unheard}
    world.backend = north
    assert len(at_backend(world)) == 5


@sqlite_only
def test_a_restored_backend_learns_the_poles_again_and_a_restored_ca_unretires_none(world):
    rsu, backups = Rsu(world), [server.backup() for server in (world.ca, world.backend)]
    world.ca.run("retire", rsu.name, "--reason", "lightning")
    world.backend.restore(backups[1])
    assert at_backend(world)[rsu.number]["state"] == "retired"
    world.ca.restore(backups[0])
    world.now += 60
    assert status_of(rsu.poll) == 403
    later = Rsu(world)
    assert {number: row["state"] for number, row in at_backend(world).items()} == {
        rsu.number: "retired",
        later.number: "active",
    }

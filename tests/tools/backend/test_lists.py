from support.servers import DAY, DENVER, MIAMI, WINDOW, Rsu, Vehicle, entries_of, sqlite_only, status_of
from tvss.wire import backhaul
from tvss_backend import need, tbl


def catch_clone(world, rsu, ahead=0):
    van = Vehicle(world)
    halves = van.spend(rsu, ahead), van.spend(rsu, ahead, as_clone=True)
    rsu.upload(*halves)
    world.settle()
    return van, entries_of(*halves)


def test_a_list_changes_only_with_its_content_or_its_signer(world):
    rsu, miami = Rsu(world), Rsu(world, MIAMI)
    catch_clone(world, rsu, 2)
    first = rsu.poll()["pcrl"]
    world.now += WINDOW
    catch_clone(world, miami)
    world.backend.start()  # as another copy would be
    assert rsu.poll()["pcrl"] is None
    rsu.raw_pcrl = None
    assert rsu.poll()["pcrl"] == first
    world.ca.run("rollover")
    world.settle()
    assert rsu.poll()["pcrl"] not in (None, first)
    world.now += 2 * WINDOW
    assert rsu.listed() == set()


def test_a_new_rsu_gets_the_tbl_in_pages_and_rolled_to_the_present(world, monkeypatch):
    monkeypatch.setattr(tbl, "MAX_DELTA_ENTRIES", 2)
    vans = [Vehicle(world) for _ in range(5)]
    for van in vans:
        van.depot(van.window + 500, 2)
    world.ca.run("revoke", "vehicle", *(van.name for van in vans), "--reason", "recalled")
    world.settle()
    world.now += 500 * WINDOW
    rsu = Rsu(world)
    assert all(rsu.refuses(van) for van in vans)
    assert [start for start, _, _ in rsu.tbl] == [rsu.window] * 5


def test_a_revoked_rsu_is_on_every_list_and_shut_out_for_good(world):
    stolen, denver = Rsu(world), Rsu(world, DENVER)
    stolen.poll()
    world.ca.run("revoke", "rsu", stolen.name, "--reason", "taken from its pole")
    assert status_of(stolen.renew) == 403  # even before the backend has heard
    world.settle()
    assert denver.pcrl().rsus[stolen.number] >= stolen.certificate.not_after
    for call in (stolen.poll, stolen.upload, lambda: stolen.call(backhaul.TOKENS, {"requests": []})):
        assert status_of(call) == 403
    states = {row["number"]: (row["state"], row["last_contact"]) for row in world.backend.run("rsus")["rsus"]}
    assert states == {stolen.number: ("revoked", world.now), denver.number: ("active", world.now)}
    world.now += 100 * DAY
    world.settle()
    denver.renew()
    assert denver.pcrl().rsus == {}
    assert status_of(stolen.renew) == 403


@sqlite_only
def test_a_list_that_is_too_long_keeps_the_pcs_that_are_live_first(world, monkeypatch):
    monkeypatch.setattr(need, "MAX_PCS", 2)
    rsu = Rsu(world)
    catch_clone(world, rsu, 3)
    _, live = catch_clone(world, rsu)
    assert rsu.listed() == live


@sqlite_only
def test_a_backend_whose_certificate_has_expired_says_so_and_still_takes_records(world):
    rsu, van = Rsu(world), Vehicle(world)
    world.now += 31 * DAY
    assert status_of(rsu.poll) == 503
    assert rsu.upload(van.spend(rsu)) == {}
    world.settle()
    assert rsu.poll()["tbl"]

import pytest

from support.servers import DAY, DENVER, Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import Reason, TvssError
from tvss.pki.setup import Credential, EnrolmentRequest
from tvss_server import ca_api
from tvss_server.client import Client


def enrol_online(world, code, key, role="obu"):
    document = {"request": EnrolmentRequest.make(role, key)}
    return Client(world.ca.url, world.ca.pin).call(ca_api.ENROL, document, f"Bearer {code}")["credential"]


def test_signing_a_request_twice_gives_one_enrolment(world):
    van = Vehicle(world, "van")
    world.now += 100
    for options in ((), ("--again",)):
        text = world.ca.output("sign", "van", "-", *options, stdin=van.request)
        assert Credential.read(text).certificate.raw == van.certificate.raw
    assert len(world.ca.run("list", "vehicles", "--name", "van")["vehicles"]) == 1


@sqlite_only
def test_a_name_has_one_key_and_a_key_one_name(world):
    van = Vehicle(world, "van")
    with pytest.raises(TvssError, match="--again"):
        Vehicle(world, " van ")
    with pytest.raises(TvssError, match="another name"):
        world.ca.run("sign", "bus", "-", stdin=van.request)


def test_enrolling_again_retires_the_old_chain_and_its_pcs(world):
    rsu, old = Rsu(world), Vehicle(world, "van")
    spent = old.spend(rsu)
    rsu.upload(spent)
    new = Vehicle(world, "van", "--again", "--reason", "sold")
    world.settle()
    assert rsu.refuses(old)
    assert not rsu.refuses(new)
    assert rsu.listed() == {spent.claim.list_entry}
    assert old.depot() is Reason.EC_BLACKLISTED
    with pytest.raises(TvssError, match="retired"):
        world.ca.run("sign", "van", "-", "--again", stdin=old.request)
    entries = world.ca.run("audit", "--subject", "VAN")["entries"]
    assert [(e["action"], e["reason"]) for e in entries[:2]] == [
        ("enrol", "sold"),
        ("revoke", "enrolled again: sold"),
    ]
    assert entries[0]["actor"].startswith("operator ")


def test_a_code_enrols_one_key_however_it_is_typed(world):
    code, key = world.ca.run("invite", "vehicle", "van")["code"], new_key()
    assert status_of(enrol_online, world, code, key, "rsu") == 403
    credential = enrol_online(world, code, key)
    assert Credential.read(credential).certificate.public == key.public
    assert enrol_online(world, code.lower().replace("-", " ").replace("0", "o"), key) == credential
    assert status_of(enrol_online, world, code, new_key()) == 403
    assert code.replace("-", "").encode() not in world.ca.everything_stored().replace(b"-", b"")


def test_an_rsus_code_carries_its_position_and_reach(world):
    site = ("--latitude", "39,74", "--longitude", "104.99 W", "--max-reach", 5)
    code = world.ca.run("invite", "rsu", "pole", *site)["code"]
    certificate = Credential.read(enrol_online(world, code, new_key(), "rsu")).certificate
    assert (certificate.position.degrees, certificate.max_reach) == (DENVER, 5)


@sqlite_only
def test_wrong_expired_and_withdrawn_codes_are_refused(world):
    late, withdrawn = (world.ca.run("invite", "vehicle", name)["code"] for name in ("late", "stolen"))
    world.ca.run("revoke", "vehicle", "stolen", "--reason", "the letter was lost")
    assert status_of(enrol_online, world, withdrawn, new_key()) == 401
    assert status_of(enrol_online, world, "AAAAA", new_key()) == 401
    world.now += 15 * DAY
    assert status_of(enrol_online, world, late, new_key()) == 401


@sqlite_only
def test_a_code_made_earlier_undoes_neither_an_enrolment_nor_a_revocation(world):
    spare = world.ca.run("invite", "vehicle", "van")["code"]
    Vehicle(world, "van")
    assert status_of(enrol_online, world, spare, new_key()) == 409
    first, second = (world.ca.run("invite", "vehicle", "van", "--again")["code"] for _ in range(2))
    enrol_online(world, first, new_key())
    assert status_of(enrol_online, world, second, new_key()) == 401
    third = world.ca.run("invite", "vehicle", "van", "--again")["code"]
    world.ca.run("revoke", "vehicle", "van", "--reason", "stolen")
    assert status_of(enrol_online, world, third, new_key()) == 401


@sqlite_only
def test_an_rsu_cannot_move_without_a_new_key(world):
    rsu = Rsu(world, name="pole")
    assert rsu.certificate.max_reach == 17
    with pytest.raises(TvssError, match="new key"):
        world.ca.run("sign", "pole", "-", "--latitude", 1, "--longitude", 2, "--again", stdin=rsu.request)
    with pytest.raises(TvssError, match="--latitude"):
        world.ca.run("sign", "pole", "-", stdin=rsu.request)


def test_an_rsu_that_was_off_for_a_year_renews_as_itself(world):
    rsu = Rsu(world)
    old = rsu.certificate
    world.now += 365 * DAY
    world.settle()
    assert status_of(rsu.poll) == 401
    rsu.renew()
    new = rsu.certificate
    assert (new.number, new.public, new.position) == (old.number, old.public, old.position)
    assert new.not_after == world.now + 90 * DAY
    rsu.poll()
    world.now, rsu.certificate = world.now + 5, old  # as if the answer had been lost
    rsu.renew()
    assert rsu.certificate.raw == new.raw


@sqlite_only
def test_revoking_several_names_does_all_or_none(world):
    Vehicle(world, "van")
    with pytest.raises(TvssError, match="no vehicle 'vna'"):
        world.ca.run("revoke", "vehicle", "van", "vna", "--reason", "stolen")
    assert world.revoked_names() == set()


@sqlite_only
def test_a_revoked_backend_is_turned_away_and_can_be_let_in_anew(world):
    world.ca.run("revoke", "backend", "north", "--reason", "contract ended")
    assert "revoked" in world.backend.run("status")["ca"]["fault"]
    code = world.ca.run("invite", "backend", "north", "--again")["code"]
    world.backend.directory = world.path / "second"
    with pytest.raises(TvssError, match="code is wrong"):
        world.backend.run("init", "--ca", world.ca.url, "--pin", world.ca.pin, "--code", "typo")
    status = world.backend.run("init", "--ca", world.ca.url, "--pin", world.ca.pin, "--code", code)
    assert status["ca"]["reachable"]

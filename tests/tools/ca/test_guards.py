"""The CA acts on each check that it makes."""

import pytest

from support.air import flip
from support.servers import CHICAGO, DAY, Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import TvssError
from tvss.pki import chain
from tvss.pki.setup import Credential
from tvss_ca import keys, revoke, rollover, service
from tvss_server import ca_api
from tvss_server.client import Client

pytestmark = sqlite_only


def as_backend(world, path, document):
    return world.backend.link.call(path, document)


@pytest.mark.parametrize("short", ["public", "secret_digest"])
def test_a_backend_cannot_join_with_a_short_key_or_digest(world, short):
    code = world.ca.run("invite", "backend", "south")["code"]
    document = {"public": new_key().public, "secret_digest": bytes(32), short: bytes(31)}
    assert status_of(Client(world.ca.url, world.ca.pin).call, ca_api.JOIN, document, f"Bearer {code}") == 400


def test_a_backend_cannot_put_words_of_its_own_in_the_cas_audit_log(world):
    van = Vehicle(world)
    document = {"token": van.token(van.window)[0].raw, "cause": "seen at Elm Street"}
    assert (status_of(as_backend, world, ca_api.REVOKE, document), world.revoked_names()) == (400, set())


def test_a_revoked_key_is_not_signed_again(world):
    van = Vehicle(world)
    world.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
    with pytest.raises(TvssError, match="this key has been revoked"):
        world.ca.run("sign", van.name, "-", "--again", stdin=van.request)


def test_an_rsus_number_is_not_renewed_for_another_key(world):
    held = Rsu(world).certificate
    other = held.raw.replace(held.public, new_key().public)
    assert status_of(as_backend, world, ca_api.RENEW, {"certificate": other}) == 409


def test_a_name_that_is_enrolled_gets_no_new_code_without_again(world):
    with pytest.raises(TvssError, match="--again"):
        world.ca.run("invite", "vehicle", Vehicle(world).name)


def test_a_backends_used_code_lets_nobody_in_with_another_secret(world):
    code, public = world.ca.run("invite", "backend", "south")["code"], new_key().public

    def join(digest):
        document = {"public": public, "secret_digest": digest}
        return Client(world.ca.url, world.ca.pin).call(ca_api.JOIN, document, f"Bearer {code}")

    assert join(bytes(32)) == join(bytes(32))
    assert status_of(join, b"\1" * 32) == 403


def test_nothing_is_revoked_twice_whether_or_not_it_is_on_record_or_in_the_feed(world):
    [backend] = world.ca.run("list", "backends")["backends"]
    for number in (backend["number"], keys.vehicle_number(world.now)):
        with world.ca.core.writing() as session:
            assert [revoke.revoke(session, number, "test", "") for _ in range(2)] == [True, False]


@pytest.mark.parametrize("number", [7, 1 << 53], ids=["an RSU's", "nobody's"])
def test_a_signed_token_that_leads_to_no_vehicles_number_revokes_nothing(world, number):
    with world.ca.core.reading() as session:
        [held] = session.authority.tokens(number, bytes(32), session.window, 1)
    document = {"token": held.unfold()[0].raw, "cause": "clone"}
    assert (status_of(as_backend, world, ca_api.REVOKE, document), world.ca.rows(service.revocations)) == (
        422,
        [],
    )


def test_a_backend_that_is_ahead_of_the_feed_is_told_where_the_feed_ends(world):
    world.ca.run("revoke", "vehicle", Vehicle(world).name, "--reason", "stolen")
    [entry] = world.ca.rows(service.revocations)
    answer = as_backend(world, ca_api.REVOCATIONS, {"after": entry.sequence + 1, "ca_keys": 1})
    assert answer["lost_after"] == entry.sequence


def test_a_ca_that_has_had_all_its_keys_keeps_its_key_file(world, monkeypatch):
    monkeypatch.setattr(rollover, "MAX_GENERATIONS", 1)
    before = world.ca.home.read("keys.json")
    with pytest.raises(TvssError, match="all of its 1 keys"):
        world.ca.run("rollover")
    assert world.ca.home.read("keys.json") == before


def test_a_token_that_the_ca_never_signed_is_neither_made_again_nor_compared(world):
    van = Vehicle(world)
    token, rival = (van.token(van.window + ahead)[0].raw for ahead in (0, 1))
    assert as_backend(world, ca_api.REISSUE, {"token": token}) == {"token": token}
    assert status_of(as_backend, world, ca_api.REISSUE, {"token": flip(token)}) == 422
    for first, second in ((flip(token), rival), (token, flip(rival))):
        assert status_of(as_backend, world, ca_api.COMPARE, {"token": first, "rivals": [second]}) == 422
    assert world.revoked_names() == set()


@pytest.mark.parametrize("fault", ["not on record", "beyond the horizon"])
def test_a_token_that_the_ca_cannot_have_given_is_not_made_again(world, fault):
    with world.ca.core.reading() as session:
        last = revoke.last_token_window(session)
    on_record = fault != "not on record"
    number = Vehicle(world).certificate.number if on_record else keys.vehicle_number(world.now)
    start, pair = keys.chain_start(session.authority, number)
    window = last + on_record
    [held] = session.authority.tokens(number, chain.advance(pair, window - start), window, 1)
    assert status_of(as_backend, world, ca_api.REISSUE, {"token": held.unfold()[0].raw}) == 422


@pytest.mark.parametrize(
    ("days", "validity", "renewed"), [(4, "10d", False), (6, "1d", False), (6, "10d", True)]
)
def test_an_ec_is_renewed_only_past_half_its_life_and_only_for_longer(world, days, validity, renewed):
    world.ca.run("configure", "--vehicle-validity", "10d")
    van = Vehicle(world)
    world.ca.run("configure", "--vehicle-validity", validity)
    world.now += days * DAY
    request, reply_key = van.ask()
    parts = Client(world.ca.url, world.ca.pin).call(ca_api.DEPOT, {"request": request})["parts"]
    assert any(van.key.public in reply_key.open(part) for part in parts) is renewed


def test_an_expired_rsus_key_is_signed_again_under_its_own_number(world):
    rsu = Rsu(world)
    world.now = rsu.certificate.not_after
    site = ("--latitude", CHICAGO[0], "--longitude", CHICAGO[1])
    signed = Credential.read(world.ca.run("sign", rsu.name, "-", *site, stdin=rsu.request)["credential"])
    assert (signed.certificate.number, signed.certificate.not_after > world.now) == (rsu.number, True)

"""The CA acts on each check that it makes."""

import pytest

from support.servers import Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import TvssError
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

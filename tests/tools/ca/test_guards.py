"""The CA acts on each check that it makes."""

import pytest

from support.servers import Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.errors import TvssError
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

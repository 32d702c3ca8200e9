import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.servers import Rsu, Vehicle, new_key, sqlite_only, status_of
from tvss.pki.certificates import RsuCertificate
from tvss.wire import backhaul, cbor
from tvss_backend import roster
from tvss_server import ca_api
from tvss_server.client import Client, Rejected

pytestmark = sqlite_only


def client(server):
    return Client(server.url, server.pin)


def credentials(world):
    """For each role, what makes its Authorization header."""
    rsu, code = Rsu(world), world.ca.run("invite", "vehicle", "van")["code"]
    tokens = [
        (server.directory / "metrics.token").read_text().strip() for server in (world.ca, world.backend)
    ]
    return {
        "nobody": lambda path, body: "",
        "invited": lambda path, body: f"Bearer {code}",
        "backend": lambda path, body: f"Bearer {world.backend.core.keys.ca_secret}",
        "tvss-ca monitor": lambda path, body: f"Bearer {tokens[0]}",
        "tvss-backend monitor": lambda path, body: f"Bearer {tokens[1]}",
        "rsu": lambda path, body: backhaul.authorization(rsu.key, rsu.certificate, path, body, world.now),
    }


def role_for(world, server, path):
    if path == "/metrics":
        return f"{server.service.program} monitor"
    return (
        "rsu" if server is world.backend else "invited" if path in (ca_api.ENROL, ca_api.JOIN) else "backend"
    )


def test_every_route_but_health_admits_one_role(world):
    roles, body = credentials(world), cbor.encode({"request": Vehicle(world).ask()[0][:-32] + bytes(32)})
    for server in (world.ca, world.backend):
        for route in server.app.routes:
            path, method = route.path, "POST" if "POST" in route.methods else "GET"
            admitted = {
                role
                for role, header in roles.items()
                if client(server).request(method, path, body, {"Authorization": header(path, body)})[0] != 401
            }
            expected = {"/health": set(roles), ca_api.DEPOT: set()}.get(path, {role_for(world, server, path)})
            assert admitted == expected, path


def test_a_proof_covers_its_key_body_path_and_time(world):
    rsu, body = Rsu(world), cbor.encode({"records": []})
    true = {
        "key": rsu.key,
        "certificate": rsu.certificate,
        "path": backhaul.RECORDS,
        "body": body,
        "now": world.now,
    }
    assert rsu.client.post(backhaul.RECORDS, body, backhaul.authorization(**true)) == {}
    forged = RsuCertificate(rsu.certificate.raw[:-64] + bytes(64))
    wrong = {
        "key": new_key(),
        "certificate": forged,
        "path": backhaul.RENEW,
        "body": b"",
        "now": world.now - 301,
    }
    for name, value in wrong.items():
        assert (
            status_of(
                rsu.client.post, backhaul.RECORDS, body, backhaul.authorization(**{**true, name: value})
            )
            == 401
        )


def test_too_much_gets_413_or_429_and_an_unknown_route_404(world, monkeypatch):
    monkeypatch.setattr(roster, "RECORD_BURST", 10)
    world.backend.start()
    rsu = Rsu(world)
    assert status_of(rsu.upload, bytes(backhaul.MAX_BODY)) == 413
    assert status_of(rsu.upload, *[b""] * 257) == 413
    assert status_of(rsu.call, backhaul.TOKENS, {"requests": [b""] * 17}) == 413
    assert status_of(client(world.ca).call, ca_api.DEPOT, {"request": bytes(5000)}) == 413
    assert status_of(rsu.call, "/v2/records", {}) == 404
    rsu.upload(*[b""] * 20)
    assert status_of(rsu.upload, b"") == 429
    world.now += 1
    assert rsu.upload(b"") == {}


def test_no_document_makes_either_server_fail(world):
    roles = credentials(world)
    routes = [(s, r.path) for s in (world.ca, world.backend) for r in s.app.routes if "POST" in r.methods]
    blobs = st.sampled_from([0, 1, 32, 48, 119, 125, 360]).flatmap(
        lambda n: st.binary(min_size=n, max_size=n)
    )
    blobs |= blobs.map(b"\x01".__add__)
    numbers = st.integers(-1, 2**64 - 1)
    fields = {
        **dict.fromkeys(("records", "requests", "receipts"), st.lists(blobs, max_size=3)),
        **dict.fromkeys(("public", "secret_digest", "certificate", "token", "pcrl"), blobs),
        **dict.fromkeys(("tbl", "ca_keys", "after"), numbers),
        "request": blobs | st.text().map("tvss-request:".__add__),
        "cause": st.sampled_from(["clone", "\0"]),
        "wait": st.sampled_from([0, -1, float("nan"), "soon"]),
    }

    @settings(max_examples=40, derandomize=True, deadline=None, database=None)
    @given(st.fixed_dictionaries(fields).map(cbor.encode) | st.binary(max_size=20))
    def check(body):
        for server, path in routes:
            header = {"Authorization": roles[role_for(world, server, path)](path, body)}
            status, answer = client(server).request("POST", path, body, header)
            assert status < 500, path
            assert (status == 200) != ("error" in cbor.decode(answer, 1 << 20))

    check()


def test_the_ca_revokes_for_no_token_but_its_own(world):
    van, bus = Vehicle(world), Vehicle(world)
    token, _ = van.token(van.window)
    locator = int.from_bytes(token.locator, "big") ^ van.certificate.number ^ bus.certificate.number
    aimed = token.raw.replace(token.locator, locator.to_bytes(8, "big"))
    with pytest.raises(Rejected, match="token_forged"):
        world.backend.link.call(ca_api.REVOKE, {"token": aimed, "cause": "clone"})
    assert world.revoked_names() == set()

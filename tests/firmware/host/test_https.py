import itertools
import time

import pytest

from support.mock_backend import http
from tvss.config.endpoint import Endpoint
from tvss.errors import TvssError
from tvss.host.https import PinnedClient, ServerError
from tvss.wire import cbor

PIN = "ab" * 32
FINE = http(200, cbor.encode({"fine": True}))


def client_of(backend, pins=None):
    return PinnedClient(Endpoint.parse(backend.url, pins or backend.pin, "url", "pin"))


def test_a_server_with_another_certificate_is_told_nothing(real):
    backend = real.backend()
    with pytest.raises(ServerError, match=f"not the pinned one, but {backend.pin}"):
        client_of(backend, PIN).post("/", b"secret")
    assert backend.calls == []


def test_a_connection_that_the_server_closed_is_made_again_under_any_of_the_pins(real):
    backend = real.backend()
    backend.fault = lambda path: [FINE]
    client = client_of(backend, f"{PIN} {backend.pin}")
    assert [client.post("/", b"") for _ in range(3)] == [{"fine": True}] * 3
    client.close()


@pytest.mark.parametrize(
    "start", [b"HTTP/1.1 200 X\r\nServer: ", b"HTTP/1.1 200 X\r\n\r\n"], ids=["head", "body"]
)
def test_an_answer_that_drips_for_ever_is_given_up(real, start):
    backend = real.backend()
    backend.fault = lambda path: itertools.chain([start], (time.sleep(0.02) or b"a" for _ in range(3000)))
    with pytest.raises(ServerError, match=r"too slow|timed out"):
        client_of(backend).post("/", b"", timeout=0.3)


def test_interim_answers_without_end_are_given_up(real):
    backend = real.backend()
    backend.fault = lambda path: [b"HTTP/1.1 100 " + b"a" * 4000 + b"\r\n\r\n"] * 1000
    with pytest.raises(ServerError, match="too long"):
        client_of(backend).post("/", b"")


def test_an_address_and_pins_are_read_as_people_type_them():
    typed = "SHA256:" + ":".join(["AB"] * 32) + ", " + "cd" * 32
    assert Endpoint.parse("HTTPS://[::1]:8443/pki/", typed, "", "")[1:] == (
        "::1",
        8443,
        "/pki",
        (PIN, "cd" * 32),
    )
    assert Endpoint.parse("https://backend.example", PIN, "", "").port == 443


@pytest.mark.parametrize(
    ("url", "pin", "blamed"),
    [
        ("http://host", PIN, "--ca"),
        ("https://host:65536", PIN, "--ca"),
        ("https://user:password@host", PIN, "--ca"),
        ("https://host", "", "--pin"),
        ("https://host", PIN[1:], "--pin"),
    ],
)
def test_a_bad_address_or_pin_is_named(url, pin, blamed):
    with pytest.raises(TvssError, match=f"^{blamed} must"):
        Endpoint.parse(url, pin, "--ca", "--pin")

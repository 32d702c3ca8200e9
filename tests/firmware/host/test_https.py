import itertools
import socket
import ssl
import threading
import time

import pytest

from support.mock_backend import http
from support.paths import Middlebox
from tvss.config.endpoint import Endpoint
from tvss.config.proxy import Proxy, proxy_for
from tvss.errors import TvssError
from tvss.host import https
from tvss.host.https import PinnedClient, ServerError, WrongServer
from tvss.wire import cbor
from tvss_lab.harness.boxes import wait_for

PIN = "ab" * 32
FINE = http(200, cbor.encode({"fine": True}))


def client_of(backend, pins=None):
    return PinnedClient(Endpoint.parse(backend.url, pins or backend.pin, "url", "pin"))


def port_of(backend):
    return int(backend.url.rpartition(":")[2])


def client_at(url, pin, proxy=None):
    return PinnedClient(Endpoint.parse(url, pin, "url", "pin")._replace(proxy=proxy))


def proxy_at(box, login=""):
    return Proxy.parse("http://{}{}:{}".format(login, *box.address), "https_proxy")


@pytest.fixture
def backend(real):
    """It answers every call, and keeps the connection."""
    backend = real.backend()
    backend.answer = lambda *call: FINE
    return backend


@pytest.fixture
def short_silences(monkeypatch):
    monkeypatch.setattr(https, "FIRST_SILENCES", (0.05, 0.05))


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
    assert Endpoint.parse("HTTPS://[::1]:8443/pki/", typed, "", "")[1:5] == (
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


@pytest.mark.parametrize("urgent", [False, True])
def test_a_connection_is_never_made_again_without_the_pin(real, backend, urgent):
    impostor, path = real.backend(), real.enter_context(Middlebox(port_of(backend)))
    backend.fault = lambda path: [FINE]  # and then it hangs up
    client = client_at(path.url, backend.pin)
    client.post("/", b"")
    path.port = port_of(impostor)
    with pytest.raises(WrongServer, match="captive portal"):
        client.post("/", b"secret", urgent=urgent)
    assert impostor.calls == []


def test_a_server_without_tls_1_3_is_refused_even_with_the_pinned_certificate(backend):
    backend._server.socket.context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(WrongServer, match=r"no TLS 1\.3"):
        client_of(backend).post("/", b"")


def test_a_connection_serves_many_calls_and_is_probed_while_it_is_quiet(real, backend):
    path = real.enter_context(Middlebox(port_of(backend)))
    client = client_at(path.url, backend.pin)
    for _ in range(3):
        client.post("/", b"")
    (connection,) = client._idle
    assert path.connections == 1
    assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) < 30


@pytest.mark.parametrize("also", [0, 1], ids=["the kept connection", "and the next"])
def test_an_urgent_call_does_not_wait_for_a_dead_path_to_time_out(real, backend, short_silences, also):
    path = real.enter_context(Middlebox(port_of(backend)))
    client = client_at(path.url, backend.pin)
    client.post("/", b"")
    path.forget(also)
    assert client.post("/", b"", timeout=60, urgent=True) == {"fine": True}


def test_any_other_call_is_sent_again_once_a_kept_connection_has_timed_out(real, backend):
    path = real.enter_context(Middlebox(port_of(backend)))
    client = client_at(path.url, backend.pin)
    client.post("/", b"")
    path.forget()
    assert client.post("/", b"", timeout=1.5) == {"fine": True}


def test_a_server_that_is_only_slow_is_soon_asked_just_once(backend, short_silences, monkeypatch):
    monkeypatch.setattr(https, "NEEDLESS_RESENDS_PER_SECOND", 1e-9)
    monkeypatch.setattr(https, "NEEDLESS_RESEND_BURST", 0.5)
    client, both = client_of(backend), threading.Barrier(2)
    monkeypatch.setattr(https, "FIRST_SILENCES", (0.05, 60))
    backend.answer = lambda *call: (both.wait(60), FINE)[1]
    client.post("/", b"", timeout=60, urgent=True)
    wait_for("the second answer", lambda: not client._needless_resends.ready(time.monotonic()))
    backend.answer = lambda *call: time.sleep(0.2) or FINE
    client.post("/", b"", timeout=60, urgent=True)
    assert len(backend.calls) == 3


def test_neither_a_dead_address_nor_a_dead_name_server_holds_a_call_up(real, backend, monkeypatch):
    dead = real.enter_context(socket.create_server(("127.0.0.1", 0)))  # it never accepts
    ports = dead.getsockname()[1], port_of(backend)
    found = [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", port)) for port in ports]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    monkeypatch.setenv("https_proxy", "")
    client = client_at("https://backend.invalid", backend.pin)
    assert client.post("/", b"", timeout=10, urgent=True)
    client.close()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: backend.closed.wait(60) and [])
    assert client.post("/", b"", timeout=10, urgent=True)


def test_a_code_cannot_add_a_header(backend):
    with pytest.raises(ServerError, match="stray character"):
        client_of(backend).post("/", b"", "Bearer x\r\nCookie: y")


def test_the_environments_proxy_carries_the_call_and_looks_the_name_up(real, backend, monkeypatch):
    proxy = real.enter_context(Middlebox(port_of(backend), b"HTTP/1.1 200 OK\r\n\r\n"))
    monkeypatch.setenv("https_proxy", "http://depot:p%40ss@{}:{}/".format(*proxy.address))
    monkeypatch.setenv("no_proxy", "")
    assert client_at("https://ca.invalid:8440", backend.pin).post("/", b"") == {"fine": True}
    assert proxy.requests[0].startswith(b"CONNECT ca.invalid:8440 HTTP/1.1\r\n")
    assert b"Basic ZGVwb3Q6cEBzcw==" in proxy.requests[0]
    with pytest.raises(WrongServer, match="not the pinned one"):
        client_at("https://ca.invalid:8440", PIN).post("/", b"")


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"HTTP/1.1 407 X\r\n\r\n", "user and password"),
        (b"HTTP/1.0 401 X\r\n\r\n", "user and password"),
        (b"HTTP/1.0 403 X\r\n\r\n", "allow ca.invalid:443, or list that in no_proxy"),
        (b"HTTP/1.1 302 X\r\n\r\n", "captive portal"),
        (b"SSH-2.0\r\n", "not an HTTP proxy"),
    ],
)
def test_a_proxy_that_refuses_is_named_and_its_password_is_not(real, reply, words):
    proxy = proxy_at(real.enter_context(Middlebox(reply=reply)), "me:hunter2@")
    with pytest.raises(WrongServer, match=f"through the proxy 127.0.0.1.*https_proxy.*{words}") as error:
        client_at("https://ca.invalid", PIN, proxy).post("/", b"")
    assert "hunter2" not in str(error.value)


def test_a_portal_that_answers_in_plain_http_is_named(real):
    portal = real.enter_context(Middlebox(reply=b"HTTP/1.1 302 Found\r\nLocation: /login\r\n\r\n"))
    with pytest.raises(WrongServer, match="captive portal"):
        client_at(portal.url, PIN).post("/", b"")


@pytest.mark.parametrize(
    ("host", "no_proxy", "direct"),
    [
        ("ca.example", "", False),
        ("localhost", "", True),
        ("ca.example", "*", True),
        ("CA.example", "other, .example", True),
        ("ca.example", "example:8440", True),
        ("ca.example", "example:443", False),
        ("ca.notexample", "example", False),
        ("10.1.2.3", "10.0.0.0/8", True),
        ("10.1.2.3", "192.168.0.0/16,", False),
        ("fd00::1", "[fd00::1]", True),
    ],
)
def test_no_proxy_is_read_as_other_programs_read_it(host, no_proxy, direct):
    assert (proxy_for(host, 8440, {"HTTPS_PROXY": "proxy:3128", "NO_PROXY": no_proxy}) is None) == direct


@pytest.mark.parametrize("text", ["socks5://me:hunter2@host:1080", "https://host", "http://host:99999"])
def test_a_proxy_that_we_cannot_use_is_named_and_not_passed_over(text):
    with pytest.raises(TvssError, match=r"^https_proxy must be of the form [^2]*$"):
        proxy_for("ca.example", 443, {"https_proxy": text})


def test_a_name_that_is_not_found_comes_with_the_cure_for_a_private_one(monkeypatch):
    def look_up(*_, **__):
        raise socket.gaierror(-2, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    with pytest.raises(ServerError, match=r"not known.*localuse"):
        client_at("https://localhost", PIN).post("/", b"")

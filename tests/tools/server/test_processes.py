"""The servers as real processes, over TLS."""

import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.daemons import calm_window
from support.servers import DENVER, MIAMI, Rsu, Vehicle, entries_of, eventually, sqlite_only, status_of
from tvss.errors import Reason, TvssError
from tvss.wire import backhaul
from tvss_backend.service import SERVICE, redemptions
from tvss_lab.harness.postgres import Postgres
from tvss_lab.harness.servers import Servers
from tvss_server.client import Client
from tvss_server.database import count
from tvss_server.home import Home


@pytest.fixture
def servers(tmp_path, database_option):
    with Servers(tmp_path, calm_window(), database_option(), database_option()) as running:
        yield running


def get(server, path, headers=()):
    return Client(server.url, server.pin).request("GET", path, None, dict(headers))


def test_two_backends_catch_clones_whose_halves_arrive_at_once(servers):
    second, vans = servers.another(servers.backend), [Vehicle(servers) for _ in range(12)]
    chicago, denver, miami = Rsu(servers), Rsu(servers, DENVER), Rsu(servers, MIAMI)
    denver.use(second)
    miami.use(servers.another(servers.backend))
    halves = {rsu: [van.spend(rsu, 1, as_clone=True) for van in vans] for rsu in (chicago, denver)}
    together = threading.Barrier(2)

    def upload(rsu):
        for half in halves[rsu]:
            together.wait(60)
            rsu.upload(half)

    with ThreadPoolExecutor() as pool:
        held = pool.submit(miami.poll, backhaul.MAX_WAIT)
        list(pool.map(upload, halves))
        held.result(backhaul.MAX_WAIT - 10)
    assert miami.tbl or miami.raw_pcrl  # woken by what the other copies did
    eventually(lambda: all(miami.refuses(van, 2) for van in vans))
    assert len(miami.tbl) == len(vans)
    assert entries_of(*halves[chicago]) <= chicago.listed()
    assert vans[0].depot() is Reason.EC_BLACKLISTED


def test_kill_9_loses_no_redemption_and_no_revocation(servers):
    rsu, vans = Rsu(servers), [Vehicle(servers) for _ in range(16)]
    batches = [(van.spend(rsu, 1), van.spend(rsu, 2), van.spend(rsu, 1, as_clone=True)) for van in vans]
    acknowledged = []

    def delivered(batch):
        try:
            return rsu.upload(*batch) == {}
        except TvssError:
            return False

    def upload():
        for batch in batches:
            acknowledged.append(eventually(lambda batch=batch: delivered(batch)))

    with ThreadPoolExecutor() as pool:
        uploading = pool.submit(upload)
        for progress, server in (
            (2, servers.backend),
            (6, servers.backend),
            (10, servers.ca),
            (16, servers.backend),
        ):
            while len(acknowledged) < progress and not uploading.done():
                time.sleep(0.001)
            server.kill()
            server.start()
        uploading.result()
    eventually(lambda: all(rsu.refuses(van, 3) for van in vans))
    eventually(lambda: rsu.listed() == entries_of(*(r for batch in batches for r in batch)))
    with Home(SERVICE, servers.backend.directory).open_database().read() as connection:
        assert count(connection, redemptions) == 3 * len(vans)


@sqlite_only
def test_neither_server_stores_or_logs_what_it_must_not_know(servers):
    rsu, van = Rsu(servers), Vehicle(servers, "WVWZZZ1JZXW000001")
    request, reply_key = van.ask()
    van.take(reply_key, rsu.call(backhaul.TOKENS, {"requests": [request]})["grants"][0])
    spent = van.spend(rsu, 1)
    rsu.upload(spent)
    [case] = servers.backend.run("revoke", spent.claim.pc_id.hex(), "--reason", "Elm Street", "--wait", 60)[
        "cases"
    ]
    assert case["state"] == "revoked"
    assert (servers.backend.stop(), servers.ca.stop()) == (0, 0)

    def holds(server, value):
        data = b"".join(path.read_bytes() for path in [server.log, *server.directory.iterdir()])
        return value in data or value.hex().encode() in data

    number = van.certificate.number
    for value in (spent.claim.pc_id, spent.claim.public, b"Elm Street"):
        assert (holds(servers.backend, value), holds(servers.ca, value)) == (True, False)
    for value in (van.key.public, van.name.encode(), number.to_bytes(8, "big"), str(number).encode()):
        assert (holds(servers.backend, value), holds(servers.ca, value)) == (False, True)
    assert servers.ca.log.read_text() == ""


@sqlite_only
def test_the_transport_is_pinned_and_refuses_before_it_reads(servers):
    with pytest.raises(TvssError, match="not the pinned server"):
        Client(servers.ca.url, servers.backend.pin).call("/v1/depot", {})
    for server, head, status in (
        (servers.ca, b"POST /v1/depot HTTP/1.1\r\nHost: x\r\nContent-Length: 999999999\r\n\r\n", b"413"),
        (servers.backend, b"POST /v1/records HTTP/1.1\r\nHost: x\r\nContent-Length: 9999\r\n\r\n", b"401"),
        (servers.backend, b"POST /v1/records HTTP/1.1\r\nHost: " + b"x" * 20_000, b"400"),
        (servers.ca, b"nonsense\r\n\r\n", b"400"),
    ):
        context = ssl.create_default_context(cafile=server.directory / "tls.crt")  # as Prometheus would
        plain = socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2])), 30)
        with context.wrap_socket(plain, server_hostname="localhost") as connection:
            connection.sendall(head)
            assert connection.recv(12).endswith(status)
    token = (servers.backend.directory / "metrics.token").read_text().strip()
    metrics = get(servers.backend, "/metrics", {"Authorization": f"Bearer {token}"})[1].decode()
    assert 'tvss_requests_total{route="/v1/records",status="401"} 1.0' in metrics
    assert "tvss_backend_tbl_entries 0.0" in metrics
    with pytest.raises(TvssError, match="cannot listen"):
        servers.ca.run("serve", "--listen", servers.ca.url.removeprefix("https://"))


def test_the_servers_outlive_a_crash_of_postgresql(tmp_path):
    with Postgres(durable=False) as postgres:
        ca_options, backend_options = (("--database", postgres.new_database()) for _ in range(2))
        with Servers(tmp_path, calm_window(), ca_options, backend_options) as servers:
            rsu, van = Rsu(servers), Vehicle(servers)
            halves = van.spend(rsu, 1), van.spend(rsu, 1, as_clone=True)
            rsu.upload(halves[0])
            postgres.stop()
            assert status_of(rsu.upload, halves[1]) == 503
            assert get(servers.ca, "/health")[0] == 503
            postgres.start()
            eventually(lambda: get(servers.backend, "/health")[0] == 200)
            rsu.upload(halves[1])
            eventually(lambda: rsu.refuses(van, 2))

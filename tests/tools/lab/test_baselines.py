import contextlib
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from tvss.errors import TvssError
from tvss_lab.evaluate import worker
from tvss_lab.evaluate.baseline_trials import LIST, Job
from tvss_lab.evaluate.baselines import scms, secmace, tls, tvss_tls
from tvss_lab.evaluate.baselines.keys import Authorities, Rejected, Signer
from tvss_lab.evaluate.baselines.loopback import TlsClient, TlsRsu
from tvss_lab.evaluate.channel import tcp
from tvss_lab.evaluate.channel.clock import Clock
from tvss_lab.evaluate.channel.parameters import Parameters
from tvss_lab.evaluate.trials import Pass

OURS = Authorities(window=7)
CLEAR = Parameters(0.0, 0.0, 0.0, 0.1, 0.1)


def tvss_exchange(vehicle_side, server_side, spoil=bytes):
    vehicle = tvss_tls.Vehicle(vehicle_side)
    vehicle.accept(spoil(tvss_tls.issue_pc(server_side, vehicle.request)))


def secmace_exchange(vehicle_side, server_side, spoil=bytes):
    vehicle = secmace.Vehicle(vehicle_side)
    ticket = secmace.issue_ticket(server_side, vehicle.ticket_request)
    vehicle.accept(spoil(secmace.issue_pc(server_side, vehicle.pc_request(ticket))))


def scms_exchange(vehicle_side, server_side, spoil=bytes):
    vehicle = scms.Vehicle(vehicle_side)
    _, order = scms.register(server_side, vehicle.request)
    vehicle.accept(spoil(scms.issue_pc(server_side, order)))


@pytest.mark.parametrize("exchange", [tvss_exchange, secmace_exchange, scms_exchange])
def test_each_baseline_really_checks_its_credentials(exchange):
    exchange(OURS, OURS)
    with pytest.raises(Rejected, match="bad signature"):
        exchange(Authorities(b"strangers", window=7), OURS)
    with pytest.raises(Rejected, match="window"):
        exchange(Authorities(window=6), OURS)
    with pytest.raises(Rejected, match="bad signature"):
        exchange(OURS, OURS, lambda pc: pc[:-1] + bytes([pc[-1] ^ 1]))


def test_tvss_over_tls_works_alone_on_loopback_and_survives_a_bad_token():
    stranger = Authorities(window=7)
    stranger.ca = Signer()
    with contextlib.closing(TlsRsu(OURS)) as rsu, ThreadPoolExecutor() as threads:
        issued = threads.submit(rsu.serve, 3)
        client = TlsClient(Authorities(window=7), rsu.port)
        first = client.fetch_pc()
        with pytest.raises((Rejected, OSError)):
            TlsClient(stranger, rsu.port).fetch_pc()
        assert client.fetch_pc() != first
        assert issued.result() == 2


def test_the_client_offers_only_tls_1_3_with_x25519():
    outgoing = ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        tls.client_context(OURS.tls_root).wrap_bio(ssl.MemoryBIO(), outgoing).do_handshake()
    hello = outgoing.read()
    assert bytes.fromhex("000a 0004 0002 001d") in hello  # supported_groups
    assert bytes.fromhex("002b 0003 02 0304") in hello  # supported_versions


def test_the_emulator_keeps_out_of_a_namespace_that_has_a_network(monkeypatch):
    monkeypatch.setattr(socket, "if_nameindex", lambda: [(1, "lo"), (2, "eth0")])
    monkeypatch.setattr(tcp, "_is_up", lambda name: True)
    with pytest.raises(TvssError, match="empty network namespace"):
        tcp.Network(Clock())


def test_a_machine_without_namespaces_is_told_what_to_check(monkeypatch):
    monkeypatch.setattr(worker, "NAMESPACE", ("false",))
    with (
        contextlib.closing(worker.Workers()) as workers,
        pytest.raises(TvssError, match="works for this user"),
    ):
        workers.time_exchange("tvss_tls", 0.1, False, "seed")


@pytest.fixture(scope="module")
def workers():
    with contextlib.closing(worker.Workers()) as workers:
        yield workers


@pytest.mark.parametrize(("system", "round_trips"), [("tvss_tls", 0), ("secmace", 3), ("scms", 4)])
def test_an_exchange_takes_its_round_trips_over_lte(workers, system, round_trips):
    timing = workers.time_exchange(system, 1.0, False, "seed")
    assert round(timing.total) == round_trips


def test_the_channel_decides_what_the_kernels_tcp_can_carry(workers):
    passes = [Pass(CLEAR, 85, 1.5, "a"), Pass(CLEAR._replace(highway_loss=0.999), 85, 1.5, "a")]
    jobs = [Job(LIST, "eager", passage) for passage in passes]
    jobs.append(Job("scms", "eager", Pass(CLEAR, 85, 0.05, "a")))
    clear, jammed, brief = (outcome.value for outcome in workers.drive(jobs, 3, lambda: None))
    assert 100_000 < clear < 1.5 * 650_000
    assert jammed == 0
    assert brief is None

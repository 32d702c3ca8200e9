"""A database that fails, in the ways that they do."""

import resource
import select
import socket
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psycopg
import pytest

from support.daemons import calm_window
from support.servers import DENVER, Rsu, Vehicle, entries_of, eventually, sqlite_only, status_of
from tvss.errors import TvssError
from tvss.revocation.tbl import TblDelta
from tvss_lab.harness.servers import Servers
from tvss_server import ca_api, database, schema
from tvss_server.client import Client
from tvss_server.database import Database
from tvss_server.errors import Unavailable
from tvss_server.postgresql import libpq_options, parse_url

on_postgresql = pytest.mark.parametrize("database_option", ["postgresql"], indirect=True)


def health(server):
    return Client(server.url, server.pin).request("GET", "/health", None, {})[0]


def alter(server, change):
    """Changes a server's database as its administrator would, and cuts its connections as a failover does."""
    url = parse_url(server.home.read_json("server.json")["database"])
    with psycopg.connect(**libpq_options(url.set(database="postgres")), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {url.database} {change}")
        if not change.startswith("RESET"):
            everyone = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = %s"
            admin.execute(everyone, [url.database])
    if not change.startswith("RESET"):
        with suppress(Unavailable), server.core.database.read() as connection:
            connection.exec_driver_sql("SELECT 1")


@contextmanager
def read_only(server):
    alter(server, "SET default_transaction_read_only = on")
    yield
    alter(server, "RESET default_transaction_read_only")


@on_postgresql
def test_both_servers_write_again_after_a_spell_of_read_only(world, monkeypatch):
    monkeypatch.setattr(database, "_PROBE_SECONDS", 0)
    rsu, van = Rsu(world), Vehicle(world)
    spent = van.spend(rsu)
    case = {"token": spent.claim.token.raw, "cause": "clone"}
    with read_only(world.ca), read_only(world.backend):
        assert (health(world.ca), health(world.backend)) == (503, 503)
        assert status_of(rsu.upload, spent) == 503
        world.now += 20 * 86_400  # so that the CA would like to store a later pair
        assert status_of(world.backend.link.call, ca_api.REVOKE, case) == 503
        assert van.depot()
    eventually(lambda: (health(world.ca), health(world.backend)) == (200, 200))
    assert rsu.upload(van.spend(rsu)) == {}
    assert world.backend.link.call(ca_api.REVOKE, case)["receipt"]


@on_postgresql
def test_a_backend_that_cannot_write_serves_lists_and_passes_on_new_revocations(world, monkeypatch):
    monkeypatch.setattr(ca_api, "MAX_REVOCATIONS", 2)
    rsu, newcomer, stolen, clone = Rsu(world), Rsu(world), Rsu(world, DENVER), Vehicle(world)
    vans, halves = [Vehicle(world) for _ in range(4)], (clone.spend(rsu), clone.spend(rsu, as_clone=True))
    for van in vans:
        van.depot()
    rsu.upload(*halves)
    world.settle()
    with read_only(world.backend):
        assert newcomer.listed() == entries_of(*halves)
        world.ca.run("revoke", "vehicle", *(van.name for van in vans[:3]), "--reason", "recalled")
        world.ca.run("revoke", "rsu", stolen.name, "--reason", "stolen")
        with pytest.raises(Unavailable, match="read-only"):
            world.settle()
        assert [rsu.refuses(van) for van in vans] == [True, True, True, False]
        assert stolen.number in rsu.pcrl().rsus
        assert status_of(stolen.poll) == 403
    world.ca.run("revoke", "vehicle", vans[3].name, "--reason", "recalled")
    with suppress(Unavailable):  # on a connection from the spell
        world.settle()
    world.settle()
    assert all(box.refuses(van) for van in (clone, *vans) for box in (rsu, newcomer))


@on_postgresql
def test_a_backend_that_has_lost_its_database_vouches_only_for_when_it_last_looked(world):
    rsu, looked = Rsu(world), world.now
    rsu.poll()
    alter(world.backend, "ALLOW_CONNECTIONS false")
    world.now += 100
    assert TblDelta.read(rsu.poll()["tbl"], rsu.anchor, world.now).time == looked
    assert health(world.backend) == 503


def test_with_no_room_on_the_disk_health_says_so_and_revocations_go_on(tmp_path):
    with Servers(tmp_path, calm_window()) as servers:
        rsu, van = Rsu(servers), Vehicle(servers)
        spent, pid = van.spend(rsu), servers.backend.process.pid
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        assert (health(servers.backend), status_of(rsu.upload, spent)) == (503, 503)
        servers.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
        eventually(lambda: rsu.refuses(van))
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        eventually(lambda: health(servers.backend) == 200)
        assert rsu.upload(spent) == {}


@sqlite_only
def test_a_disk_counts_as_full_though_it_takes_a_small_write(world):
    with pytest.raises(Unavailable, match="full"), world.ca.core.database.write() as connection:  # noqa: PT012
        connection.exec_driver_sql("PRAGMA max_page_count = 1")
        connection.exec_driver_sql("INSERT INTO state VALUES ('large', zeroblob(1000000))")
    assert health(world.ca) == 503


@contextmanager
def relay(path, to):
    """Passes bytes on, like a proxy. Those of its links that are in the set that it yields go nowhere."""
    peers, lost, stop = {}, set(), threading.Event()

    def pump():
        while not stop.is_set():
            for link in select.select([listener, *peers], [], [], 0.05)[0]:
                if link is listener:
                    near, far = listener.accept()[0], socket.socket(socket.AF_UNIX)
                    far.connect(str(to))
                    peers.update({near: far, far: near})
                elif not (data := link.recv(65536)):
                    del peers[link]
                elif link not in lost:
                    with suppress(OSError):
                        peers[link].sendall(data)

    with socket.create_server(str(path), family=socket.AF_UNIX) as listener:
        (thread := threading.Thread(target=pump)).start()
        try:
            yield lambda: lost.update(list(peers))
        finally:
            stop.set()
            thread.join()


def test_a_connection_that_goes_silent_is_cut_and_replaced(postgres, tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("pg"), ".s.PGSQL.5432"
    url = postgres.new_database().replace(str(postgres.directory), str(folder))
    with relay(folder / name, postgres.directory / name) as silence, closing(Database(url)) as silenced:
        silenced.size()
        silenced.limit_waits(2)
        silence()
        with pytest.raises(Unavailable):
            silenced.size()
        assert silenced.size()


@on_postgresql
def test_both_servers_limit_their_waits(world):
    assert world.ca.core.database._watchdog
    assert world.backend.core.database._watchdog


@on_postgresql
def test_we_leave_nothing_set_on_a_session_for_a_poolers_next_client(world):
    rsu = Rsu(world)
    rsu.upload(Vehicle(world).spend(rsu))
    world.settle()
    for server in (world.ca, world.backend):
        with server.core.database.read() as connection:
            changed = "SELECT name FROM pg_settings WHERE source IN ('session', 'client')"
            assert connection.exec_driver_sql(changed).all() == []


@pytest.mark.parametrize(
    ("url", "hosts", "ports"),
    [
        ("postgresql://u:p%40,w@a,b:5433,[::1]:7/db?sslmode=require", "a,b,::1", "5432,5433,7"),
        ("postgresql://u:p%40,w@/db?host=a:1&host=b:2&sslmode=require", "a,b", "1,2"),
    ],
)
def test_a_url_may_name_several_hosts_and_then_means_their_leader(url, hosts, ports):
    options = libpq_options(parse_url(url))
    expected = {"host": hosts, "port": ports, "password": "p@,w", "dbname": "db", "sslmode": "require"}
    assert options.items() >= {**expected, "target_session_attrs": "primary"}.items()


@sqlite_only
@pytest.mark.parametrize("existing", [(), ("notes.txt",)])
def test_a_backup_that_fails_leaves_nothing_behind(world, monkeypatch, existing):
    target = world.path / "backup"
    for name in existing:
        target.mkdir()
        (target / name).touch()

    def fail(*_):
        raise Unavailable("the disk is full")

    monkeypatch.setattr(schema, "copy_rows", fail)
    with pytest.raises(TvssError, match="full"):
        world.backend.run("backup", target)
    assert target.exists() == bool(existing)
    assert tuple(path.name for path in Path(target).glob("*")) == existing

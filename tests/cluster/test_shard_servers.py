"""Real backends on shards with servers of their own, as an ordinary database user and behind PgBouncer."""

import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import psycopg
import pytest

from support.daemons import calm_window
from support.servers import DENVER, Rsu, Vehicle, entries_of
from tvss.errors import TvssError
from tvss_backend import fleet as backend_fleet
from tvss_backend.backend import Backend
from tvss_backend.service import SERVICE, redemptions, sealed
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO, Fleet
from tvss_lab.harness.links import LocalLinks
from tvss_lab.harness.postgres import Postgres, as_unprivileged
from tvss_lab.harness.servers import Servers
from tvss_lab.scale.crowd import sealed_record
from tvss_server.home import Home

pytestmark = pytest.mark.cluster
PATIENCE = 240


def eventually(what, condition):
    return wait_for(what, condition, PATIENCE, pause=0.1)


@pytest.fixture(scope="module")
def hosts():
    """The main database's, and three shards'. Each has the user `backend`, who needs a password."""
    with ExitStack() as stack:
        servers = [stack.enter_context(Postgres(durable=True)) for _ in range(4)]
        for server in servers:
            rules = server.directory / "data/pg_hba.conf"
            rules.write_text("local all backend scram-sha-256\n" + rules.read_text())
            as_admin(
                server.new_database(), "CREATE USER backend PASSWORD 'it''s 100%'", "SELECT pg_reload_conf()"
            )
        yield servers


def as_admin(url, *statements):
    with psycopg.connect(url.replace("backend:it's%20100%25@", "tvss@"), autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def database_on(server):
    url = server.new_database()
    as_admin(url, f"ALTER DATABASE {url.partition('@/')[2].partition('?')[0]} OWNER TO backend")
    return url.replace("tvss@", "backend:it's%20100%25@")


def main_database(hosts):
    url = database_on(hosts[0])
    as_admin(
        url, "CREATE EXTENSION postgres_fdw", "GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO backend"
    )
    return url


def sharded(hosts):
    shards = [word for host in hosts[1:] for word in ("--shard", database_on(host))]
    return "--database", main_database(hosts), *shards


def stored(server, table):
    with closing(Home(SERVICE, server.directory).open_database()) as database, database.read() as connection:
        return [row.record for row in connection.execute(table.select())]


def test_two_copies_catch_clones_whose_halves_arrive_at_once(tmp_path, hosts):
    with Servers(tmp_path, calm_window(), (), sharded(hosts)) as servers:
        chicago, denver = Rsu(servers, records="sealed"), Rsu(servers, DENVER, records="sealed")
        denver.use(servers.another(servers.backend))
        vans, together = [Vehicle(servers) for _ in range(10)], threading.Barrier(2)
        halves = {rsu: [van.spend(rsu, 1, as_clone=True) for van in vans] for rsu in (chicago, denver)}

        def upload(rsu):
            for half in map(rsu.seal, halves[rsu]):
                together.wait(PATIENCE)
                rsu.upload(half)

        with ThreadPoolExecutor() as pool:
            list(pool.map(upload, halves))
        eventually("every clone", lambda: all(denver.refuses(van, 2) for van in vans))
        assert entries_of(*halves[chicago]) <= chicago.listed()


def test_with_a_shard_down_a_real_rsu_issues_spools_and_gets_its_lists(tmp_path, hosts):
    with Fleet(tmp_path, LocalLinks(tmp_path / "air"), calm_window(), (), sharded(hosts)) as fleet:
        [pole], [van] = (
            fleet.add_rsus({"pole": CHICAGO}, records="clear"),
            fleet.add_vehicles({"van": CHICAGO}),
        )
        fleet.load_tokens(van)
        fleet.start(pole)
        for host in hosts[1:]:  # all, since one vehicle's few records may miss any one
            host.stop()
        try:
            fleet.start(van)
            issued = pole.wait_until("a PC", lambda status: status["issued"])["issued"]
            pole.wait_until("a failed upload", lambda status: "503" in str(status["problems"]))
            fleet.ca.run("revoke", "vehicle", "van", "--reason", "stolen")
            pole.wait_until("the revocation", lambda status: status["tbl"]["entries"] == 1)
        finally:
            for host in hosts[1:]:
                host.start()
        eventually("the spool", lambda: len(stored(fleet.backend, redemptions)) >= issued)
        backend = Backend(Home(SERVICE, fleet.backend.directory))
        with closing(backend.database):
            assert [row["name"] for row in backend_fleet.rsu_rows(backend)] == ["pole"]


def test_a_move_that_is_killed_under_load_ends_with_every_record(tmp_path, hosts):
    main, urls = database_on(hosts[0]), [database_on(host) for host in hosts[1:]]
    with Servers(tmp_path, calm_window(), (), ("--database", main)) as servers, ThreadPoolExecutor() as pool:
        with pytest.raises(TvssError, match="a superuser must first run this") as advice:
            servers.backend.run("shard", *urls)
        as_admin(main, str(advice.value).rpartition(": ")[2])
        rsu, acknowledged, stop = Rsu(servers), [], threading.Event()

        def upload(size):
            records = [sealed_record(rsu.window) for _ in range(size)]
            with suppress(TvssError):
                rsu.upload(*records)
                acknowledged.extend(record[1:] for record in records)

        def keep_uploading():
            while not stop.wait(0.05):
                upload(3)

        for _ in range(60):
            upload(256)
        load = pool.submit(keep_uploading)
        try:
            for added in (urls[:2], urls[2:]):
                with subprocess.Popen(servers.backend.command("shard", *added)) as mover:
                    eventually("the first rows to move", lambda: has_begun_to_copy(main))
                    mover.kill()
                assert servers.backend.run("shard")["unfinished"]
                count = len(acknowledged)
                eventually("uploads meanwhile", lambda count=count: len(acknowledged) > count + 9)
                shown = servers.backend.run("shard", *added)
                time.sleep(0.5)
        finally:
            stop.set()
        load.result()
        assert (len(shown["shards"]), shown["unfinished"], shown["warnings"]) == (3, [], [])
        found = stored(servers.backend, sealed)
        assert set(acknowledged) <= set(found)
        assert len(found) == len(set(found)) > 60 * 256


def has_begun_to_copy(url):
    with psycopg.connect(url, autocommit=True) as connection:
        found = connection.execute("SELECT schemaname FROM pg_tables WHERE tablename = 'progress'").fetchone()
        return found and connection.execute(f"SELECT FROM {found[0]}.progress").rowcount


def test_behind_pgbouncer_all_works_and_its_other_clients_inherit_nothing(tmp_path):
    with Postgres(durable=False) as postgres:
        folder, direct = postgres.directory, postgres.new_database()
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={folder} user=tvss\n[pgbouncer]\nunix_socket_dir = {folder}\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n"
        )
        pooled = direct.replace("port=5432", "port=6432")
        with subprocess.Popen(
            ["/usr/sbin/pgbouncer", "-q", "pgbouncer.ini"], **as_unprivileged(folder)
        ) as bouncer:
            try:
                eventually("PgBouncer", (folder / ".s.PGSQL.6432").exists)
                with Servers(tmp_path, calm_window(), (), ("--database", pooled)) as servers:
                    rsu, van = Rsu(servers), Vehicle(servers)
                    rsu.upload(van.spend(rsu, 1), van.spend(rsu, 1, as_clone=True))
                    eventually("the clone", lambda: rsu.refuses(van, 2))
                # In a transaction each, so that they hold both of the pool's sessions.
                with psycopg.connect(pooled) as one, psycopg.connect(pooled) as other:
                    for client in (one, other):
                        changed = "SELECT name FROM pg_settings WHERE source = 'session'"
                        assert client.execute(changed).fetchall() == []
            finally:
                bouncer.kill()

"""Both servers on deploy/'s Patroni, whose leader is lost under load."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from support.cluster import PATIENCE, Cluster
from support.daemons import calm_window
from support.servers import DENVER, Rsu, Vehicle
from tvss.errors import TvssError
from tvss_backend.service import SERVICE, redemptions, sealed
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import CHICAGO, Fleet
from tvss_lab.harness.links import LocalLinks
from tvss_lab.scale.crowd import sealed_record
from tvss_server.client import Client
from tvss_server.home import Home

pytestmark = pytest.mark.cluster


def eventually(what, condition):
    def attempt():
        with suppress(TvssError):
            return condition()

    return wait_for(what, attempt, PATIENCE, pause=0.2)


def is_healthy(server):
    return Client(server.url, server.pin, 60).request("GET", "/health", None, {})[0] == 200


class Load:
    """Uploads and revocations. Nothing is sent twice, so a repeat cannot hide a loss."""

    def __init__(self, servers):
        self.records, self.revoked, self.times = [], [], [time.monotonic()]
        self.stop, self._servers = threading.Event(), servers

    def upload(self, rsu):
        while not self.stop.wait(0.05):
            records = [sealed_record(rsu.window) for _ in range(3)]
            with suppress(TvssError):
                rsu.upload(*records)
                self.records += records
                self.times.append(time.monotonic())

    def revoke(self, van):
        self._servers.ca.run("revoke", "vehicle", van.name, "--reason", "stolen")
        self.revoked.append(van)

    def goes_on(self):
        count = len(self.records)
        eventually("uploads", lambda: len(self.records) > count + 150)


def test_a_lost_leader_loses_nothing_and_nobody_restarts(tmp_path, capsys):
    with Cluster() as cluster:
        options = [("--database", cluster.new_database(name)) for name in ("ca", "backend")]
        with Fleet(tmp_path, LocalLinks(tmp_path / "air"), calm_window(), *options) as fleet:
            pauses, load = lose_two_leaders(cluster, fleet)
    with capsys.disabled():
        print(f"\nnone lost of {len(load.records)} records and {len(load.revoked)} revocations")
        print(*pauses, sep="\n")


def lose_two_leaders(cluster, fleet):
    servers, pauses = fleet._servers, []
    [pole], passing = (
        fleet.add_rsus({"pole": CHICAGO}, records="clear"),
        fleet.add_vehicles({"a": CHICAGO, "b": CHICAGO}),
    )
    fleet.load_tokens(*passing)
    fleet.start(pole)
    fleet.start(*passing, in_range=False)
    watcher, vans = Rsu(servers, DENVER), [Vehicle(servers) for _ in range(8)]
    for van in vans:
        van.depot()
    load, pids = Load(servers), [server.process.pid for server in (fleet.ca, fleet.backend)]
    with ThreadPoolExecutor() as pool:
        uploads = [pool.submit(load.upload, Rsu(servers, DENVER)) for _ in range(4)]
        try:
            # A host that is killed refuses connections. One that is frozen takes them, and says nothing.
            for fault, vehicle in zip((signal.SIGKILL, signal.SIGSTOP), passing):
                leader, first = cluster.whole(), len(load.times)
                load.goes_on()
                for _ in range(3):
                    load.revoke(vans.pop())
                leader.kill() if fault == signal.SIGKILL else leader.signal(fault)
                issued = pole.client.status()["issued"]
                fleet.arrive(vehicle)
                pole.wait_until("a PC", lambda status, issued=issued: status["issued"] > issued)
                others = (host for host in cluster.hosts if host is not leader)
                assert [host.ask("SELECT pg_is_in_recovery()") for host in others] == [[(True,)]] * 2
                load.goes_on()
                times = sorted(load.times[first:])
                pause = max(b - a for a, b in zip(times, times[1:]))
                pauses.append(f"uploads paused for {pause:.0f} s after {fault.name}")
                eventually("both servers", lambda: is_healthy(fleet.ca) and is_healthy(fleet.backend))
                load.revoke(vans.pop())
                leader.kill()
                leader.start()
                assert cluster.whole() is not leader
        finally:
            load.stop.set()
        for upload in uploads:
            upload.result()
    listed = fleet.ca.run("list", "vehicles", "--revoked")["vehicles"]
    assert {row["name"] for row in listed} == {van.name for van in load.revoked}
    eventually("the TBL", lambda: watcher.poll() and len(watcher.tbl) >= len(load.revoked))
    assert all(watcher.refuses(van) for van in load.revoked)
    status = pole.wait_until(
        "its TBL", lambda status: status["tbl"]["entries"] >= len(load.revoked), PATIENCE
    )
    with closing(Home(SERVICE, fleet.backend.directory).open_database()) as database:

        def stored(table):
            with database.read() as connection:
                return [row.record for row in connection.execute(table.select())]

        assert {record[1:] for record in load.records} <= set(stored(sealed))
        eventually("the pole's spool", lambda: len(stored(redemptions)) >= status["issued"])
    assert Vehicle(servers).depot()
    assert [server.process.poll() or server.process.pid for server in (fleet.ca, fleet.backend)] == pids
    return pauses, load

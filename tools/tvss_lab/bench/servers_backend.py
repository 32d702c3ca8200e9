"""The backend: redemptions a second, how soon a clone reaches the lists, and the upkeep of the TBL."""

from __future__ import annotations

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import median
from typing import Any

from tvss.benchmark.process import cpu_seconds
from tvss.pki.anchor import Anchor
from tvss.pki.chain import PAIR_SIZE
from tvss.revocation.pcrl import pcrl_digest
from tvss.revocation.tbl import TblDelta
from tvss.wire import backhaul
from tvss_backend import service, tbl
from tvss_backend.backend import Backend
from tvss_lab.bench import servers_rig as rig
from tvss_server.database import count
from tvss_server.home import Home

UPLOADERS = 4
LOOK_AHEAD = 3  # tokens that a vehicle spends at once


def redemptions(database: str, quick: bool = False) -> dict[str, Any]:
    """RSUs on this machine upload true redemptions over HTTPS to one copy, whose table starts empty."""
    figures: dict[str, Any] = {}
    with rig.running(database) as (servers, ca):
        authority, stored = ca.reload_keys(), Home(service.SERVICE, servers.backend.directory).open_database()
        poles = [rig.Pole(ca, servers.backend, latitude) for latitude in range(UPLOADERS)]
        assert servers.backend.process is not None
        pid = servers.backend.process.pid  # PostgreSQL's own processes are not counted
        empty, total = stored.size(), 0

        def batches(pole: rig.Pole, size: int, calls: int) -> list[list[bytes]]:
            window, records = authority.anchor.window(time.time()), list[bytes]()
            while len(records) < size * calls:
                records += map(pole.record, authority.tokens(0, os.urandom(PAIR_SIZE), window, LOOK_AHEAD))
            return [records[n * size : (n + 1) * size] for n in range(calls)]

        def upload(pole: rig.Pole, prepared: list[list[bytes]]) -> None:
            for records in prepared:
                pole.call(backhaul.RECORDS, {"records": records})

        for name, size, calls in (
            ("full_batches", backhaul.MAX_RECORDS, 250),
            ("one_vehicle_a_call", LOOK_AHEAD, 500),
        ):
            calls = 2 if quick else calls
            work, sent = [batches(pole, size, calls) for pole in poles], UPLOADERS * size * calls
            cpu, started = cpu_seconds(pid), time.perf_counter()
            with ThreadPoolExecutor(UPLOADERS) as pool:
                list(pool.map(upload, poles, work))
            seconds, cpu = time.perf_counter() - started, cpu_seconds(pid) - cpu
            total += sent
            figures[name] = {
                "redemptions": sent,
                "per_second": round(sent / seconds),
                "server_cpu_microseconds_each": round(cpu / sent * 1e6, 1),
                "load_average": rig.load_average(),
            }
        with closing(stored), stored.read() as connection:
            assert count(connection, service.redemptions) == total
            figures["bytes_per_redemption"] = round((stored.size() - empty) / total)
    return figures


def clones(database: str, quick: bool = False) -> dict[str, Any]:
    """From sending a clone's second half to one copy until a long poll on another copy has its TBL entry."""
    delays = []
    with rig.running(database) as (servers, ca), ThreadPoolExecutor(1) as pool:
        anchor = ca.reload_keys().anchor
        near, far = rig.Pole(ca, servers.backend, 0), rig.Pole(ca, servers.backend, 30)
        watcher = rig.Pole(ca, servers.another(servers.backend), 0)
        held = {"tbl": 0, "pcrl": b"", "ca_keys": 1, "wait": backhaul.MAX_WAIT}
        for _ in range(2 if quick else 30):
            vehicle = rig.enrol(ca)[1]
            [token] = ca.reload_keys().tokens(vehicle.number, vehicle.chain_pair, vehicle.chain_window, 2)[1:]
            near.call(backhaul.RECORDS, {"records": [near.record(token)]})
            arrival, second = pool.submit(_await_both_lists, watcher, held, anchor), far.record(token)
            started = time.perf_counter()
            far.call(backhaul.RECORDS, {"records": [second]})
            delays.append(arrival.result() - started)
    figures = {"clones": len(delays), "median_seconds": round(median(delays), 3)}
    return {**figures, "worst_seconds": round(max(delays), 3), "load_average": rig.load_average()}


def _await_both_lists(pole: rig.Pole, held: dict[str, Any], anchor: Anchor) -> float:
    before, deadline = dict(held), time.monotonic() + backhaul.MAX_WAIT
    while held["tbl"] == before["tbl"] or held["pcrl"] == before["pcrl"]:
        assert time.monotonic() < deadline, "the clone never reached the lists"
        answer = pole.call(backhaul.LISTS, held)
        held["tbl"] = TblDelta.read(answer["tbl"], anchor, time.time()).through
        held["pcrl"] = pcrl_digest(answer["pcrl"]) if answer["pcrl"] else held["pcrl"]
    return time.perf_counter()


def tbl_upkeep(database: str, quick: bool = False) -> dict[str, Any]:
    """What it costs, for each revoked vehicle and window, to keep watching for its tokens."""
    size, stride = 50 if quick else 10_000, tbl.WATCH_STRIDE + 1
    with rig.running(database) as (servers, ca):
        rig.Pole(ca, servers.backend, 0).call(backhaul.RECORDS, {"records": []})
        servers.backend.stop()
        backend, now = Backend(Home(service.SERVICE, servers.backend.directory)), time.time()
        window, empty = backend.view.anchor.window(now), backend.database.size()
        common = {"sequence": 1, "window": window, "until": window + 3360}
        entries = [{**common, "receipt": os.urandom(48), "pair": os.urandom(PAIR_SIZE)} for _ in range(size)]
        with closing(backend.database):
            with backend.database.write() as connection:
                tbl.add(backend, connection, entries)
            while tbl.watch(backend):
                pass
            stored = backend.database.size() - empty
            backend.clock = lambda: now + stride * backend.view.anchor.window_seconds
            started = time.perf_counter()
            while tbl.watch(backend):
                pass
            each = (time.perf_counter() - started) / size / stride
    figures = {"revoked_vehicles": size, "microseconds_each_per_window": round(each * 1e6, 1)}
    return {**figures, "bytes_each": round(stored / size), "load_average": rig.load_average()}

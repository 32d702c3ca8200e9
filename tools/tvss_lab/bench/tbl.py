"""A real RSU with a national TBL: its memory, how it answers while a window rolls over, and its restart."""

from __future__ import annotations

import os
import time
from statistics import quantiles

from tvss.benchmark.process import memory_mib
from tvss.benchmark.rounds import Figures, Links, start_rsu
from tvss.benchmark.traffic import Traffic, check_pcs, verdict
from tvss.config.settings import RsuSettings
from tvss.errors import Reason, TvssError
from tvss.pki import chain
from tvss.revocation.tbl import MAX_DELTA_ENTRIES, TBL_ENTRY
from tvss.storage.tbl_store import TblStore
from tvss.testpki.pki import ThrowawayPki

REQUESTS_PER_SECOND = 200
BURST = 100  # requests between two looks at whether the roll is over
LIFETIME = 3360  # windows


def measure_tbl(folder: str, links: Links, vehicles: int) -> Figures:
    # Long enough for a roll, which takes about two hashes a vehicle, to fit several times over.
    pki = ThrowawayPki(time.time(), max(6, int(6 * vehicles * _step_seconds())))
    anchor, name = pki.authority.anchor, f"tbl{vehicles}"
    with start_rsu(pki, folder, f"{name}-empty", links) as empty:
        empty.wait_until("an RSU with no TBL", lambda status: status["ready"])
        baseline = memory_mib(empty.pid, "VmRSS")
    revoked = pki.enrol_vehicle(100)
    _store(os.path.join(folder, name), pki.tbl_entry(revoked, pki.window), pki.window, vehicles - 1)

    began = time.monotonic()
    with Traffic(pki, links.vehicles) as traffic, start_rsu(pki, folder, name, links) as rsu:
        indexed = rsu.wait_until(
            "the TBL's index",
            lambda status: _pausing(status["look_ahead"] == RsuSettings().max_look_ahead),
            3600,
        )
        indexing, indexing_cpu = time.monotonic() - began, _own_cpu_seconds(rsu.pid)
        if indexed["tbl"]["entries"] != vehicles:
            raise TvssError(f"the RSU holds {indexed['tbl']['entries']} of {vehicles} revoked vehicles")
        window = anchor.window(time.time() + anchor.window_seconds / 2) + 1
        time.sleep(anchor.start_of(window) - 0.3 - time.time())
        latencies, busy = [], True
        while busy and anchor.window(time.time()) <= window:
            exchanges = traffic.prepare(traffic.vehicles(BURST, window + 1))
            served = traffic.run(exchanges, BURST, 1 / REQUESTS_PER_SECOND)
            check_pcs(exchanges, served)
            latencies += served.latencies
            busy = rsu.client.status()["tbl"]["indexing"] or time.time() < anchor.start_of(window) + 0.5
        rolling = time.time() - anchor.start_of(window)

        revoked.tokens = {window + 2: revoked.tokens[window + 2]}
        [exchange] = traffic.prepare([revoked])
        if verdict(exchange, traffic.run([exchange], 1)) is not Reason.TOKEN_BLACKLISTED:
            raise TvssError("the RSU served a revoked vehicle after the rollover")
        cuts = quantiles(latencies, n=100, method="inclusive")
        figures = {
            f"tbl_{vehicles}_extra_mib": memory_mib(rsu.pid, "VmHWM") - baseline,
            f"tbl_{vehicles}_p50_ms": 1000 * cuts[49],
            f"tbl_{vehicles}_p99_ms": 1000 * cuts[98],
            f"tbl_{vehicles}_answers": len(latencies),
            f"tbl_{vehicles}_roll_seconds": rolling,
            f"tbl_{vehicles}_start_seconds": indexing,
            f"tbl_{vehicles}_start_cpu_seconds": indexing_cpu,
        }
    began = time.monotonic()
    with start_rsu(pki, folder, name, links) as rsu:
        rsu.wait_until("the stored indexes", lambda status: status["tbl"]["complete"], 3600)
        figures[f"tbl_{vehicles}_restart_cpu_seconds"] = _own_cpu_seconds(rsu.pid)
        return {**figures, f"tbl_{vehicles}_restart_seconds": time.monotonic() - began}


def _step_seconds() -> float:
    """By the wall clock, so that a loaded machine gets longer windows."""
    began = time.monotonic()
    chain.advance(bytes(chain.PAIR_SIZE), 200_000)
    return 2 * (time.monotonic() - began) / 200_000  # indexing costs as much again


def _pausing(is_done: bool) -> bool:
    """To answer us fifty times a second would be a good part of the RSU's work."""
    time.sleep(0 if is_done else 0.2)
    return is_done


def _own_cpu_seconds(pid: int) -> float:
    """Less its helper's. It never waits for that one, so with a core each this is the time by the clock."""
    return time.clock_gettime(~pid << 3 | 2)


def _store(state_dir: str, first: bytes, window: int, others: int) -> None:
    store = TblStore(state_dir)
    store.append(1, first)
    for start in range(0, others, MAX_DELTA_ENTRIES):
        pairs = (os.urandom(chain.PAIR_SIZE) for _ in range(min(MAX_DELTA_ENTRIES, others - start)))
        store.append(
            store.sequence + 1, b"".join(TBL_ENTRY.pack(window, window + LIFETIME, pair) for pair in pairs)
        )

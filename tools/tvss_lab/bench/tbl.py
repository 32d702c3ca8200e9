"""A real RSU with a national TBL: its memory, how it answers while a window rolls over, and its restart."""

from __future__ import annotations

import os
import time
from statistics import quantiles

from tvss.benchmark.process import cpu_seconds, memory_mib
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
            "the TBL's index", lambda status: status["look_ahead"] == RsuSettings().max_look_ahead, 3600
        )
        indexing = time.monotonic() - began
        if indexed["tbl"]["entries"] != vehicles:
            raise TvssError(f"the RSU holds {indexed['tbl']['entries']} of {vehicles} revoked vehicles")
        window = anchor.window(time.time() + anchor.window_seconds / 2) + 1
        time.sleep(anchor.start_of(window) - 0.3 - time.time())
        latencies, busy = [], True
        while busy and anchor.window(time.time()) <= window:
            exchanges = traffic.prepare(traffic.vehicles(BURST, window + 1))
            before = cpu_seconds(rsu.pid)
            served = traffic.run(exchanges, BURST, 1 / REQUESTS_PER_SECOND)
            check_pcs(exchanges, served)
            latencies += served.latencies
            busy = (
                cpu_seconds(rsu.pid) - before > served.seconds / 4
                or time.time() < anchor.start_of(window) + 0.5
            )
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
        }
    began = time.monotonic()
    with start_rsu(pki, folder, name, links) as rsu:
        rsu.wait_until("the stored indexes", lambda status: status["tbl"]["complete"], 3600)
        return {**figures, f"tbl_{vehicles}_restart_seconds": time.monotonic() - began}


def _step_seconds() -> float:
    began = time.process_time()
    chain.advance(bytes(chain.PAIR_SIZE), 10_000)
    return 2 * (time.process_time() - began) / 10_000  # indexing costs as much again


def _store(state_dir: str, first: bytes, window: int, others: int) -> None:
    store = TblStore(state_dir)
    store.append(1, first)
    for start in range(0, others, MAX_DELTA_ENTRIES):
        pairs = (os.urandom(chain.PAIR_SIZE) for _ in range(min(MAX_DELTA_ENTRIES, others - start)))
        store.append(
            store.sequence + 1, b"".join(TBL_ENTRY.pack(window, window + LIFETIME, pair) for pair in pairs)
        )

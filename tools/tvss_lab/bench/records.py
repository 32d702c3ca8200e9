"""What a PC costs an RSU that has a real backend: with clear records, and with sealed ones and blanks.

The main thread counts while it has requests, as in the RSU's other figures. The other threads count until the
last record is uploaded, so the figure holds the sealing, the orders for stock and TLS.
`python -m tvss_lab.bench.records` takes these figures alone.
"""

from __future__ import annotations

import json
import tempfile
import time
from pathlib import Path

from tvss.benchmark.crypto import floor_per_pc
from tvss.benchmark.process import cpu_seconds, wait_for
from tvss.benchmark.rounds import IN_FLIGHT, Figures, summarise_rounds
from tvss.benchmark.traffic import Traffic, verdict
from tvss.errors import Reason, TvssError
from tvss.pki.stock import BLANKS_PER_REPLY
from tvss.testpki.pki import ThrowawayPki
from tvss_ca import keys
from tvss_ca.service import SERVICE
from tvss_lab.harness.boxes import Box
from tvss_lab.harness.fleet import CHICAGO, Fleet
from tvss_lab.harness.links import VethLinks
from tvss_server.home import Home

STRETCH = BLANKS_PER_REPLY  # requests between two readings of the floor; the stock is never less for long
STRETCHES = 4  # in a round
PLACES = {records: CHICAGO._replace(name=records) for records in ("clear", "blanks")}
LOOK_EVERY = 0.1  # seconds; each look costs the RSU a little


def measure_records(fleet: Fleet, veths: VethLinks, rounds: int) -> Figures:
    pki = ThrowawayPki(time.time())
    pki.authority = keys.load(Home(SERVICE, fleet.ca.directory))
    rsus = {
        records: fleet.add_rsus({f"{records}-rsu": place}, records=records, workers=1)[0]
        for records, place in PLACES.items()
    }
    fleet.start(*rsus.values())
    taken: list[Figures] = []
    with Traffic(pki, veths.interface("vehicles")) as traffic:
        for _ in range(rounds):
            taken.append({})
            for records, rsu in rsus.items():
                veths.move("vehicles", records)
                cpu, floor = _cost(pki, traffic, rsu, records == "blanks")
                taken[-1] |= {f"{records}_cpu_us_per_pc": cpu, f"{records}_floor_us_per_pc": floor}
                taken[-1][f"{records}_over_floor"] = cpu / floor
    for rsu in rsus.values():
        rsu.stop()
    return summarise_rounds(taken)


def _cost(pki: ThrowawayPki, traffic: Traffic, rsu: Box, blanks: bool) -> tuple[float, float]:
    """Microseconds for a PC: the RSU's, and the floor's."""
    vehicles = traffic.vehicles(STRETCHES * STRETCH, pki.anchor.window(time.time()) + 1)
    exchanges = traffic.prepare(vehicles, time.time() + 5)
    floor, answered, used = 0.0, [], _main_thread_seconds(rsu.pid) - cpu_seconds(rsu.pid)
    for start in range(0, len(exchanges), STRETCH):
        stretch = exchanges[start : start + STRETCH]
        floor += floor_per_pc(IN_FLIGHT, blanks=blanks) / STRETCHES
        if blanks:
            wait_for("its stock", lambda: rsu.client.status()["blanks"] >= STRETCH, pause=LOOK_EVERY)
        before = _main_thread_seconds(rsu.pid)
        answered.append((stretch, traffic.run(stretch, IN_FLIGHT)))
        used += _main_thread_seconds(rsu.pid) - before
    wait_for("its upload", lambda: not rsu.client.status()["spool"]["bytes"], pause=LOOK_EVERY)
    used += cpu_seconds(rsu.pid) - _main_thread_seconds(rsu.pid)
    for stretch, served in answered:
        for pc in (verdict(exchange, served) for exchange in stretch):
            if isinstance(pc, Reason):
                raise TvssError(f"the RSU refused a request of the benchmark: {pc.value}")
            if pc.issuer.is_blank != blanks:
                raise TvssError("the RSU ran out of blanks; run the benchmark again")
    return 1e6 * used / len(exchanges), 1e6 * floor


def _main_thread_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/task/{pid}/schedstat").read_text().split()[0]) / 1e9


def main() -> None:
    veths = VethLinks()
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder), veths) as fleet:
        print(json.dumps(measure_records(fleet, veths, 9), indent=2))


if __name__ == "__main__":
    main()

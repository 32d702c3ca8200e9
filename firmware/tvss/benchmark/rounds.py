"""The RSU's cost per PC beside the floor. Measurements take turns, so a busy moment hits them all alike."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from tvss.benchmark.crypto import floor_per_pc, verify_and_bare
from tvss.benchmark.process import DaemonProcess, cpu_seconds, memory_mib
from tvss.benchmark.traffic import Traffic, check_pcs
from tvss.testpki.boxes import write_obu, write_rsu
from tvss.testpki.pki import ThrowawayPki

WINDOW = 86_400  # so that the run's tokens are good from start to end
IN_FLIGHT = 96
ROUND_SECONDS = 0.3  # of the floor; a slower machine does fewer PCs in a round

Figures = dict[str, float]


class Links(NamedTuple):
    """The interfaces of the two ends."""

    rsu: str
    vehicles: str


def start_rsu(pki: ThrowawayPki, folder: str, name: str, links: Links, workers: int = 0) -> DaemonProcess:
    config = write_rsu(pki, folder, name)
    with open(config, "a") as file:
        file.write(f"\nconfig rsu\n\toption workers {workers}\n")
    return DaemonProcess("rsu", config, links.rsu).start()


def measure_rounds(
    folder: str, links: Links, rounds: int, others: Mapping[str, Callable[[], float]]
) -> Figures:
    """Medians over the rounds. `others` are further figures to take in each."""
    pki, count = ThrowawayPki(time.time(), WINDOW), max(2 * IN_FLIGHT, int(ROUND_SECONDS / floor_per_pc(50)))
    taken = []
    with Traffic(pki, links.vehicles) as traffic:
        for number in range(rounds):
            load = partial(_under_load, pki, folder, links, traffic, count)
            figures = {"floor_us_per_pc": 1e6 * floor_per_pc(count // 2)}
            figures["one_core_cpu_us_per_pc"], figures["one_core_pcs_per_second"] = load(f"one{number}", 1)
            figures["rsu_cpu_us_per_pc"], figures["pcs_per_second"] = load(f"all{number}", 0)
            figures["floor_us_per_pc"] = (figures["floor_us_per_pc"] + 1e6 * floor_per_pc(count // 2)) / 2
            figures["one_by_one_cpu_us_per_pc"], _ = load(f"single{number}", 0, in_flight=1)
            figures["verify_us"], figures["bare_verify_us"] = (1e6 * s for s in verify_and_bare(count))
            taken.append({**figures, **{name: take() for name, take in others.items()}})
    medians = {name: sorted(figures[name] for figures in taken)[rounds // 2] for name in taken[0]}
    return {
        **medians,
        "rsu_over_floor": medians["rsu_cpu_us_per_pc"] / medians["floor_us_per_pc"],
        "cores_speed_up": medians["pcs_per_second"] / medians["one_core_pcs_per_second"],
        "verify_over_bare": medians["verify_us"] / medians["bare_verify_us"],
    }


def measure_idle(folder: str, links: Links, seconds: float) -> Figures:
    """A vehicle with a month of tokens, parked by an RSU whose mass list it has downloaded."""
    pki = ThrowawayPki(time.time())
    rsu_config = write_rsu(pki, folder, "idle-rsu", pki.lists(4096))
    obu_config = write_obu(pki.enrol_vehicle(2880), folder, "idle-obu")
    with (
        DaemonProcess("rsu", rsu_config, links.rsu).start() as rsu,
        DaemonProcess("obu", obu_config, links.vehicles).start() as obu,
    ):
        obu.wait_until(
            "its PCs and the list",
            lambda status: status["pseudonyms_ahead"] == 2 and status["pcrl"]["entries"] == 4096,
        )
        return idle_figures({"rsu": rsu.pid, "obu": obu.pid}, seconds)


def idle_figures(pids: Mapping[str, int], seconds: float) -> Figures:
    time.sleep(min(1.0, seconds))
    before = {name: cpu_seconds(pid) for name, pid in pids.items()}
    time.sleep(seconds)
    figures = {}
    for name, pid in pids.items():
        figures[f"{name}_idle_cpu_percent"] = 100 * (cpu_seconds(pid) - before[name]) / seconds
        figures[f"{name}_idle_mib"] = memory_mib(pid, "VmRSS")
    return figures


def _under_load(
    pki: ThrowawayPki,
    folder: str,
    links: Links,
    traffic: Traffic,
    count: int,
    name: str,
    workers: int,
    in_flight: int = IN_FLIGHT,
) -> tuple[float, float]:
    """Microseconds of CPU for each PC, and PCs a second."""
    count = min(count, 100 * in_flight)
    with start_rsu(pki, folder, name, links, workers) as rsu:
        vehicles = traffic.vehicles(count + IN_FLIGHT, pki.window + 1)
        rsu.wait_until("ready", lambda status: status["ready"])
        exchanges = traffic.prepare(vehicles, time.time() + 5)
        traffic.run(exchanges[count:], IN_FLIGHT)  # warms it up
        before = cpu_seconds(rsu.pid)
        served = traffic.run(exchanges[:count], in_flight)
        used = cpu_seconds(rsu.pid) - before
    check_pcs(exchanges[:count], served)
    return 1e6 * used / count, count / served.seconds

"""The RSU's cost per PC beside the floor.

A machine's speed drifts within a second. So the RSU and the floor take turns every few tens of milliseconds,
each round has a ratio of its own, and the spread of those is given beside their median.
"""

from __future__ import annotations

import os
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
STRETCH = 4 * IN_FLIGHT  # requests between two readings of the floor
ROUND_SECONDS = 0.3  # of the floor; a slower machine does fewer PCs in a round

Figures = dict[str, float]


class Links(NamedTuple):
    """The interfaces of the two ends."""

    rsu: str
    vehicles: str


class Cost(NamedTuple):
    """Of one PC, in one round."""

    cpu_us: float
    floor_us: float
    per_second: float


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
            one, every = load(f"one{number}", 1), load(f"all{number}", min(2, len(os.sched_getaffinity(0))))
            verify, bare = verify_and_bare(count)
            taken.append(
                {
                    "floor_us_per_pc": every.floor_us,
                    "one_core_cpu_us_per_pc": one.cpu_us,
                    "one_core_pcs_per_second": one.per_second,
                    "rsu_cpu_us_per_pc": every.cpu_us,
                    "pcs_per_second": every.per_second,
                    "one_by_one_cpu_us_per_pc": load(f"single{number}", 1, in_flight=1).cpu_us,
                    "verify_us": 1e6 * verify,
                    "bare_verify_us": 1e6 * bare,
                    **{name: take() for name, take in others.items()},
                    "rsu_over_floor": every.cpu_us / every.floor_us,
                    "one_core_over_floor": one.cpu_us / one.floor_us,
                    "cores_speed_up": every.per_second / one.per_second,
                    "verify_over_bare": verify / bare,
                }
            )
    return summarise_rounds(taken)


def summarise_rounds(rounds: list[Figures]) -> Figures:
    """Each figure's median, and each ratio's least and most too."""
    summary = {}
    for name in rounds[0]:
        values = sorted(figures[name] for figures in rounds)
        summary[name] = values[len(values) // 2]
        if "_over_" in name:
            summary[f"{name}_least"], summary[f"{name}_most"] = values[0], values[-1]
    return summary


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
) -> Cost:
    count = min(count, 100 * in_flight)
    used = seconds = floor = 0.0
    with start_rsu(pki, folder, name, links, workers) as rsu:
        vehicles = traffic.vehicles(count + STRETCH, pki.window + 1)
        rsu.wait_until("ready", lambda status: status["ready"])
        exchanges = traffic.prepare(vehicles, time.time() + 5)
        traffic.run(exchanges[count:], IN_FLIGHT)  # warms it up
        answered = []
        for start in range(0, count, STRETCH):
            stretch = exchanges[start : min(count, start + STRETCH)]
            floor += floor_per_pc(IN_FLIGHT, workers) * len(stretch) / 2
            before = cpu_seconds(rsu.pid)
            answered.append((stretch, served := traffic.run(stretch, in_flight)))
            used, seconds = used + cpu_seconds(rsu.pid) - before, seconds + served.seconds
            floor += floor_per_pc(IN_FLIGHT, workers) * len(stretch) / 2
    for stretch, served in answered:
        check_pcs(stretch, served)
    return Cost(1e6 * used / count, 1e6 * floor / count, count / seconds)

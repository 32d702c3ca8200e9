"""`tvss-lab bench`."""

from __future__ import annotations

import argparse
import compileall
import subprocess
import sys
from json import loads
from pathlib import Path
from typing import Any

import tvss
from tvss.benchmark.rounds import Figures, Links, idle_figures, measure_idle, measure_rounds
from tvss.cli import bench
from tvss.cli.options import positive
from tvss.errors import TvssError
from tvss_lab.bench.messages import measure_messages
from tvss_lab.bench.records import measure_records
from tvss_lab.bench.tbl import measure_tbl
from tvss_lab.bench.yardsticks import yardsticks
from tvss_lab.harness.fleet import CHICAGO, Fleet
from tvss_lab.harness.links import NoNamespaceError, VethLinks

NATIONAL_TBLS = [1_000_000, 4_500_000]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bench.add_arguments(parser)
    parser.add_argument(
        "--tbl",
        type=positive(int),
        action="append",
        default=[],
        metavar="N",
        help="also with N revoked vehicles",
    )
    parser.add_argument(
        "--all", action="store_true", help="also both national TBLs and the servers: 15 minutes"
    )


def run(args: argparse.Namespace) -> int:
    # As an install does. A daemon that has to compile its modules keeps up to 1 MiB more.
    compileall.compile_dir(tvss.__path__[0], quiet=2)
    servers = _servers() if args.all else {}  # first, since PostgreSQL will not run in our namespace
    try:
        veths = VethLinks()
    except NoNamespaceError as error:
        raise TvssError(f"the benchmark needs a network namespace ({error}): run it as root") from None
    links = Links(veths.interface("bench"), "bench-air")
    with bench.scratch_folder(args.folder) as folder:
        with yardsticks() as against:
            others = {
                "tls_rsu_cpu_us_per_pc": against.tls_cpu_us_per_pc,
                "floor_speed_up": against.floor_speed_up,
            }
            figures = measure_rounds(folder, links, args.rounds, others)
        figures["tls_over_rsu"] = figures["tls_rsu_cpu_us_per_pc"] / figures["rsu_cpu_us_per_pc"]
        figures["cores_over_floor_speed_up"] = figures["cores_speed_up"] / figures["floor_speed_up"]
        figures.update(measure_messages(folder, links, args.rounds))
        figures.update(measure_idle(folder, links, args.rounds))
        figures.update(_with_a_backend(Path(folder), veths, args.rounds))
        for vehicles in args.tbl or (NATIONAL_TBLS if args.all else []):
            figures.update(measure_tbl(folder, links, vehicles))
    bench.show({**figures, **servers}, args.json)
    return 0


def _with_a_backend(folder: Path, veths: VethLinks, rounds: int) -> Figures:
    """With a backend, an RSU also carries TLS and its backhaul threads."""
    with Fleet(folder, veths) as fleet:
        [rsu] = fleet.add_rsus({"online": CHICAGO})
        fleet.start(rsu)
        assert rsu.process is not None
        idle = idle_figures({"online_rsu": rsu.process.pid}, rounds)
        return {**idle, **measure_records(fleet, veths, rounds)}


def _servers() -> dict[str, Any]:
    done = subprocess.run(
        [sys.executable, "-m", "tvss_lab.bench.servers"], stdout=subprocess.PIPE, check=False
    )
    if done.returncode:
        raise TvssError("the servers' benchmarks failed")
    return dict(loads(done.stdout))

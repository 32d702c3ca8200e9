"""`tvss-lab scale`."""

from __future__ import annotations

import argparse
import resource

import uvloop

from tvss.errors import TvssError
from tvss_lab.bench.servers_rig import load_average
from tvss_lab.scale import records, revocations
from tvss_server import cli

BENCHMARKS = {
    "uploads": records.uploads,
    "revocations": revocations.revocations,
    "shards": records.shards,
    "growth": records.growth,
}
OPEN_FILES = 11_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=BENCHMARKS, action="append", help="default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it all runs")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < OPEN_FILES and not args.quick:
        raise TvssError(f"this needs {OPEN_FILES} open files, and `ulimit -Hn` allows {most}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    figures = {
        name: uvloop.run(BENCHMARKS[name](args.quick)) | {"load_average": load_average()}
        for name in args.only or BENCHMARKS
    }
    return cli.show(args, figures)

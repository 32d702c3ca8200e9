"""Benchmarks of the CA and the backend: `python -m tvss_lab.bench.servers` prints their figures as JSON."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from typing import Any

from tvss_lab.bench import servers_backend, servers_ca, servers_console
from tvss_lab.bench.servers_rig import DATABASES

# Each takes a database's name and `quick`, which checks the rig in seconds and gives no figure worth quoting.
BENCHMARKS: dict[str, Callable[[str, bool], dict[str, Any]]] = {
    "ca_tokens": servers_ca.tokens,
    "ca_fleet": servers_ca.fleet,
    "backend_redemptions": servers_backend.redemptions,
    "backend_clones": servers_backend.clones,
    "backend_tbl": servers_backend.tbl_upkeep,
    "console": servers_console.refresh,
}


def measure(quick: bool = False) -> dict[str, Any]:
    return {name: {kind: run(kind, quick) for kind in DATABASES} for name, run in BENCHMARKS.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=BENCHMARKS, action="append")
    parser.add_argument("--database", choices=DATABASES, action="append")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it all runs")
    args = parser.parse_args()
    figures = {
        name: {kind: BENCHMARKS[name](kind, args.quick) for kind in args.database or DATABASES}
        for name in args.only or BENCHMARKS
    }
    print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()

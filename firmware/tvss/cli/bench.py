"""`tvss bench`: this machine's own figures, from the real daemon on real packet sockets."""

from __future__ import annotations

import argparse
import json
import os
import platform
import tempfile
from collections.abc import Mapping
from typing import Any

from tvss.benchmark.rounds import Links, measure_idle, measure_rounds
from tvss.cli.options import positive
from tvss.errors import TvssError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--rounds", type=positive(int), default=5, metavar="N", help="default: 5")
    parser.add_argument(
        "--folder", metavar="DIR", help="put the spool on this disk (default: the temporary one)"
    )


def run(args: argparse.Namespace) -> int:
    links = Links("lo", "lo")  # nothing goes on the air; the RSU's cost includes hearing its own frames
    with scratch_folder(args.folder) as folder:
        figures = {
            **measure_rounds(folder, links, args.rounds, {}),
            **measure_idle(folder, links, args.rounds),
        }
    show(figures, args.json)
    return 0


def scratch_folder(parent: str | None) -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="tvss-bench-", dir=parent)
    except OSError as error:
        raise TvssError(
            f"cannot make a folder in {parent or 'the temporary one'}: {error.strerror}"
        ) from None


def show(figures: Mapping[str, Any], as_json: bool) -> None:
    rounded = {
        name: round(value, 2) if isinstance(value, float) else value for name, value in figures.items()
    }
    document = {"machine": _machine(), **rounded}
    if as_json:
        print(json.dumps(document, indent=2))
        return
    width = max(map(len, document))
    for name, value in document.items():
        print(f"{name:<{width}}  {value}")


def _machine() -> str:
    with open("/proc/cpuinfo") as lines:
        model = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "")
    cores = len(os.sched_getaffinity(0))
    return f"{model or platform.machine()}, {cores} cores, Python {platform.python_version()}"

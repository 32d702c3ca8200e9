"""`tvss prefetch`: the paper's batch for a blackout area."""

from __future__ import annotations

import argparse
import time

from tvss.cli.options import add_config, positive, seconds
from tvss.client import Client
from tvss.host.clock import duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "windows", nargs="?", type=positive(int), default=96, help="how far ahead (default: the RSU's cap)"
    )
    parser.add_argument("--wait", type=seconds, default=5, metavar="SECONDS", help="for an RSU (default: 5)")


def run(args: argparse.Namespace) -> int:
    deadline = time.monotonic() + args.wait
    with Client.from_config(args.config) as box:
        box.prefetch(args.windows)
        while (status := box.status())["prefetching"] and time.monotonic() < deadline:
            time.sleep(0.05)
    ahead = status["pseudonyms_ahead"]
    print(f"holding PCs for {ahead} windows ahead ({duration(ahead * status['window_seconds'])})")
    if status["prefetching"]:
        print("the rest will be fetched from the next RSU that offers look-ahead")
    return 0

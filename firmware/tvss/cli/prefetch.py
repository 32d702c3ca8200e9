"""`tvss prefetch`: the paper's batch for a blackout area."""

from __future__ import annotations

import argparse
import time
from typing import Any

from tvss.cli.options import add_config, positive, seconds
from tvss.client import Client
from tvss.host.clock import duration, so_many
from tvss.obu.revoked import PROBLEMS
from tvss.obu.states import RevokedBy

MOST = 96  # windows; no RSU allows more

_CAUSES = {
    "rsu_limit": "this RSU issues at most {allowed} ahead, by its 'max_look_ahead' or for a stale TBL",
    "no_token": "this vehicle lacks tokens for the rest; see `tvss status`",
    "rsu_expires": "this RSU's certificate ends before the rest do",
    "token_shown": "other RSUs have seen the tokens for the rest, and one more showing could link PCs",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "windows", nargs="?", type=positive(int), help="how far ahead (default: the RSU's cap)"
    )
    parser.add_argument("--wait", type=seconds, default=5, metavar="SECONDS", help="for an RSU (default: 5)")


def run(args: argparse.Namespace) -> int:
    deadline = time.monotonic() + args.wait
    with Client.from_config(args.config) as box:
        box.prefetch(args.windows or MOST)
        while (status := box.status())["prefetching"] and time.monotonic() < deadline:
            time.sleep(0.05)
    ahead = status["pseudonyms_ahead"]
    print(f"holding PCs for {ahead} windows ahead ({duration(ahead * status['window_seconds'])})")
    if shortfall := _shortfall(status, args.windows):
        print(shortfall)
    if status.get("revoked_by"):
        print(PROBLEMS[RevokedBy(status["revoked_by"])])
    return 0


def _shortfall(status: dict[str, Any], asked: int | None) -> str | None:
    """With no number asked for, the RSU's limit is all that was wanted."""
    short = "that is less than " + (f"the {so_many(asked, 'window')} asked for" if asked else "an RSU allows")
    if status["prefetching"]:
        if status["pseudonym"] and status["pseudonyms_ahead"] >= (asked or MOST):
            return None
        if not status["rsus_in_range"]:
            why = "no RSU is in range"
        elif status.get("pseudonym_refused"):
            why = f"an RSU has refused a token ({status['pseudonym_refused']})"
        else:
            why = "no RSU in range has given them yet"
        return f"{short}: {why}; the rest will be fetched from the next RSU that offers look-ahead"
    ended = status.get("prefetched")
    if not ended or not ended["cause"] or (ended["cause"] == "rsu_limit" and not asked):
        return None
    return f"{short}: {_CAUSES[ended['cause']].format(**ended)}"

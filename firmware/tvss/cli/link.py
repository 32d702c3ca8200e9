"""`tvss link`: a live view of each RSU that a vehicle's box hears. It only listens."""

from __future__ import annotations

import argparse
import json
import sys
from collections import Counter
from contextlib import closing
from itertools import count, islice
from typing import Any

from tvss.cli.options import add_config, positive
from tvss.client import Client
from tvss.config.file import load_settings
from tvss.diagnose.link_test import LinkTest
from tvss.errors import TvssError
from tvss.host.clock import uptime
from tvss.host.link import LOCAL_PREFIX, Link, link_class
from tvss.host.loop import Loop
from tvss.host.monitor import Monitor
from tvss.revocation.held import Revocations
from tvss.storage import revocation_store
from tvss.storage.files import explain
from tvss.storage.identity import load_obu_identity

_ROW = "{:<12}{:<22}{:<10}{:<10}{}"
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object a second")
    parser.add_argument("--seconds", type=positive(int), metavar="N", help="default: until it is interrupted")
    parser.add_argument(
        "--beacon-interval", type=positive(float), metavar="MS", help="the RSUs' own (default: measured)"
    )


def run(args: argparse.Namespace) -> int:
    settings, loop = load_settings(args.config), Loop()
    with Client(settings.main.control_socket) as box:
        status = box.status()
        if status["role"] != "obu":
            raise TvssError("this box is an RSU; run the link test on a vehicle's box near it")
        revocations = Revocations()
        revocation_store.load(settings.main.state_dir, revocations, lambda damage: None)
        anchor = load_obu_identity(settings.main.state_dir).anchor
        test = LinkTest(anchor, revocations, args.beacon_interval and args.beacon_interval / 1000)
        ear, no_signal = _listen(status["interface"], loop, test)
        with closing(ear):
            for second in islice(count(uptime() + 1), args.seconds):
                while (left := second - uptime()) > 0:
                    loop.wait(left)
                if isinstance(ear, Link) and ear.fault:
                    raise TvssError(ear.fault.partition("; ")[0])
                now = uptime()  # before the call, during which no frame is read
                status = box.status()
                report = {
                    "time": status["time"]["now"],
                    "rsus": test.report(status, now),
                    "no_signal": no_signal,
                }
                print(json.dumps(report) if args.json else _as_text(report), flush=True)
    return 0


def _listen(interface: str, loop: Loop, test: LinkTest) -> tuple[Monitor | Link, str | None]:
    """With the reason, if it can learn no signal strength."""
    no_signal = f"{interface} is not a radio"
    if not interface.startswith(LOCAL_PREFIX):
        try:
            return Monitor(interface, loop, lambda wsm, dbm: test.hear(wsm, uptime(), dbm)), None
        except OSError as error:
            no_signal = f"{interface} cannot be monitored ({explain(error)})"
    link = link_class(interface)(interface, "obu", loop, lambda wsm: test.hear(wsm, uptime()), Counter())
    link.open()
    return link, no_signal


def _as_text(report: dict[str, Any]) -> str:
    rsus = report["rsus"]
    lines = [_ROW.format("RSU", "beacons lost", "signal", "distance", "time to a PC"), *map(_row, rsus)]
    lines += [rsu["fault"] for rsu in rsus if rsu["fault"]] if rsus else ["no RSU has been heard"]
    if report["no_signal"]:
        lines.append(f"no signal strength: {report['no_signal']}")
    return _CLEAR_SCREEN * sys.stdout.isatty() + "\n".join(lines) + "\n"


def _row(rsu: dict[str, Any]) -> str:
    def shown(key: str, form: str, otherwise: str) -> str:
        return otherwise if rsu[key] is None else form.format(rsu[key])

    silence = f", silent {rsu['silent_seconds']:.0f} s" if rsu["silent_seconds"] >= 2 else ""
    no_pc = "refused" if rsu["fault"] else "waiting for one" if rsu["waiting_for_pc"] else ""
    return _ROW.format(
        rsu["rsu"],
        shown("beacons_lost", "{:.0%}", "counting") + silence,
        shown("signal_dbm", "{} dBm", "-"),
        shown("distance_metres", "{} m", "unknown"),
        no_pc or shown("seconds_to_pc", "{:.3f} s", "none needed yet"),
    )

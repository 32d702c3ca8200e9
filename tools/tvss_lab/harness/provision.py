"""`tvss-lab provision`: RSUs and vehicles at one place, ready to run. The CA's keys are thrown away."""

from __future__ import annotations

import argparse
import os
import time

from tvss.cli.options import positive
from tvss.errors import Refused, TvssError
from tvss.host.clock import duration
from tvss.obu.wallet import MAX_TOKENS
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss.pki.region import Position
from tvss.revocation.pcrl import MAX_PCS
from tvss.testpki.boxes import write_obu, write_rsu
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki

MAX_WINDOW_SECONDS = 86_400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count = positive(int)
    parser.add_argument("folder", metavar="DIR", help="where the configs and their state go")
    parser.add_argument("--rsus", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument("--vehicles", type=int, default=1, metavar="M", help="default: 1")
    parser.add_argument(
        "--window", type=count, default=DEFAULT_WINDOW_SECONDS, metavar="SECONDS", help="default: 900"
    )
    parser.add_argument(
        "--tokens", type=count, default=2880, metavar="N", help="for each vehicle (default: 2880)"
    )
    parser.add_argument(
        "--pcrl-entries", type=int, default=0, metavar="N", help="give each RSU a list of N made-up PCs"
    )
    for flag in ("--latitude", "--longitude"):
        parser.add_argument(flag, type=float, metavar="DEG", help="where they all are (give both or neither)")


def run(args: argparse.Namespace) -> int:
    for flag, value, most in (
        ("--rsus", args.rsus, 10_000),
        ("--vehicles", args.vehicles, 100_000),
        ("--window", args.window, MAX_WINDOW_SECONDS),
        ("--tokens", args.tokens, MAX_TOKENS),
        ("--pcrl-entries", args.pcrl_entries, MAX_PCS),
    ):
        if not 0 <= value <= most:
            raise TvssError(f"{flag} {value} is out of range: the most is {most}, and none may be negative")
    folder, place = os.path.abspath(args.folder), _place(args.latitude, args.longitude)
    rsus, vehicles = [f"rsu{n}" for n in range(args.rsus)], [f"obu{n}" for n in range(args.vehicles)]
    for name in rsus + vehicles:
        for path in (os.path.join(args.folder, name), os.path.join(args.folder, f"{name}.conf")):
            if os.path.lexists(path):
                raise TvssError(f"{path} exists, and keys are never overwritten: choose another folder")

    pki = ThrowawayPki(time.time(), args.window)
    # The list lasts as long as the tokens do, however short the windows.
    pcrl = pki.lists(args.pcrl_entries, filler_window=pki.window + args.tokens) if args.pcrl_entries else None
    for name in rsus:
        write_rsu(pki, folder, name, pcrl, place)
    for name in vehicles:
        write_obu(pki.enrol_vehicle(args.tokens), folder, name, place)
    print(
        f"{args.folder}: {_so_many(args.rsus, 'RSU')} and {_so_many(args.vehicles, 'vehicle')} "
        f"at {place.degrees}, "
        f"with tokens for {duration(args.tokens * args.window)}"
    )
    print(f"run one with: tvss rsu --config {os.path.join(args.folder, 'rsu0.conf')} --interface IF")
    return 0


def _place(latitude: float | None, longitude: float | None) -> Position:
    if latitude is None and longitude is None:
        return TEST_PLACE
    if latitude is None or longitude is None:
        raise TvssError("give both --latitude and --longitude, or neither")
    try:
        return Position.from_degrees(latitude, longitude)
    except Refused:
        raise TvssError("--latitude must be from -90 to 90, and --longitude from -180 to 180") from None


def _so_many(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"

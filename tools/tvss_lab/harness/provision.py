"""`tvss-lab provision`: RSUs and vehicles, ready to run. The CA's keys are thrown away."""

from __future__ import annotations

import argparse
import os
import time

from tvss.cli.options import positive
from tvss.errors import Refused, TvssError
from tvss.host.clock import duration, so_many
from tvss.obu.wallet import MAX_TOKENS
from tvss.pki.anchor import DEFAULT_WINDOW_SECONDS
from tvss.pki.region import Position
from tvss.revocation.pcrl import MAX_PCS
from tvss.storage.identity import load_rsu_identity
from tvss.testpki.boxes import write_obu, write_rsu
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki

MAX_WINDOW_SECONDS = 86_400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count = positive(int)
    parser.add_argument("folder", metavar="DIR", help="where the configs and their state go")
    parser.add_argument("--rsus", type=int, metavar="N", help="default: 1, or one for each --rsu-at")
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
        parser.add_argument(flag, type=float, metavar="DEG", help="where they are (give both or neither)")
    parser.add_argument(
        "--rsu-at",
        nargs=2,
        type=degrees,
        action="append",
        default=[],
        metavar=("LAT", "LON"),
        help="where the next RSU is; vehicles are beside the first, unless --latitude says otherwise",
    )


def degrees(text: str) -> float:
    """As maps give them: "41.14, -104.82", and perhaps with a dash for the minus."""
    return float(text.rstrip(",").replace("\u2212", "-"))


def run(args: argparse.Namespace) -> int:
    poles = [_position(*pair, "each --rsu-at's latitude", "its longitude") for pair in args.rsu_at]
    rsu_count = (len(poles) or 1) if args.rsus is None else args.rsus
    if poles and rsu_count != len(poles):
        raise TvssError(f"--rsus is {rsu_count}, but --rsu-at places {len(poles)}: give one for each RSU")
    for flag, value, most in (
        ("--rsus", rsu_count, 10_000),
        ("--vehicles", args.vehicles, 100_000),
        ("--window", args.window, MAX_WINDOW_SECONDS),
        ("--tokens", args.tokens, MAX_TOKENS),
        ("--pcrl-entries", args.pcrl_entries, MAX_PCS),
    ):
        if not 0 <= value <= most:
            raise TvssError(f"{flag} {value} is out of range: the most is {most}, and none may be negative")
    folder, place = (
        os.path.abspath(args.folder),
        _place(args.latitude, args.longitude, [*poles, TEST_PLACE][0]),
    )
    rsus, vehicles = [f"rsu{n}" for n in range(rsu_count)], [f"obu{n}" for n in range(args.vehicles)]
    for name in rsus + vehicles:
        for path in (os.path.join(args.folder, name), os.path.join(args.folder, f"{name}.conf")):
            if os.path.lexists(path):
                raise TvssError(f"{path} exists, and keys are never overwritten: choose another folder")

    pki = ThrowawayPki(time.time(), args.window)
    # The list lasts as long as the tokens do, however short the windows.
    pcrl = pki.lists(args.pcrl_entries, filler_window=pki.window + args.tokens) if args.pcrl_entries else None
    for name, pole in zip(rsus, poles or [place] * rsu_count, strict=True):
        write_rsu(pki, folder, name, pcrl, pole)
    for name in vehicles:
        write_obu(pki.enrol_vehicle(args.tokens), folder, name, place)
    print(
        f"{args.folder}: {so_many(rsu_count, 'RSU')}{' at their poles,' if poles else ''} and "
        f"{so_many(args.vehicles, 'vehicle')} at {place.degrees}, "
        f"with tokens for {duration(args.tokens * args.window)}"
    )
    for name, pole in zip(rsus, poles, strict=False):
        number = load_rsu_identity(os.path.join(folder, name)).certificate.number
        print(f"{name} is RSU {number}, at {pole.degrees}")
    print(f"run one with: tvss rsu --config {os.path.join(args.folder, 'rsu0.conf')} --interface IF")
    return 0


def _place(latitude: float | None, longitude: float | None, default: Position) -> Position:
    if latitude is None and longitude is None:
        return default
    if latitude is None or longitude is None:
        raise TvssError("give both --latitude and --longitude, or neither")
    return _position(latitude, longitude, "--latitude", "--longitude")


def _position(latitude: float, longitude: float, *names: str) -> Position:
    try:
        return Position.from_degrees(latitude, longitude)
    except Refused:
        raise TvssError("{} must be from -90 to 90, and {} from -180 to 180".format(*names)) from None

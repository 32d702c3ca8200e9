"""`tvss selftest IF1 IF2`."""

from __future__ import annotations

import argparse
import json
import signal
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

from tvss.cli.options import add_config, positive
from tvss.client import Client, NoDaemonError
from tvss.config.file import load_settings_or_defaults
from tvss.config.settings import RANGES, Settings, obeys_etsi_limits
from tvss.diagnose.figures import describe
from tvss.diagnose.trial import Plan, Trial
from tvss.errors import TvssError
from tvss.host.interface import interface_exists
from tvss.host.link import LOCAL_PREFIX
from tvss.revocation.pcrl import MAX_PCS
from tvss.rsu.machine import RsuOptions

MAX_EXCHANGES = 100_000
MAX_DOWNLOADS = 1000

_SET_UP = ("country", "frequency", "width", "txpower")
_DIRECTIONS = {"rsu_to_obu": "RSU to OBU", "obu_to_rsu": "OBU to RSU"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, count = parser.add_argument, positive(int)
    add("rsu", metavar="IF1", help="the RSU's radio: a phy, or one of its interfaces")
    add("obu", metavar="IF2", help="the vehicle's radio")
    add_config(parser)
    add("--json", action="store_true", help="print one JSON object")
    add("--exchanges", type=count, default=200, metavar="N", help="PCs to fetch (default: 200)")
    add("--downloads", type=count, default=5, metavar="N", help="times to fetch the list (default: 5)")
    add("--list-entries", type=count, default=4096, metavar="N", help="default: 4096")
    add("--max-loss", type=float, default=10, metavar="PERCENT", help="fail above this (default: 10)")
    group = parser.add_argument_group("radios", "Each overrides the config's radio section.")
    law = group.add_mutually_exclusive_group().add_argument
    law("--country", metavar="CODE", type=str.upper, help="where the box is; see docs/law.md")
    law("--keep-regulatory", action="store_true", help="set no country: keep the regulatory domain in force")
    law("--as-is", action="store_true", help="set nothing up: IF1 and IF2 are links that are ready")
    group.add_argument("--frequency", metavar="MHZ", type=int, help="the centre of the channel")
    group.add_argument("--width", metavar="MHZ", type=int, help="5, 10 or 20")
    group.add_argument("--rate", metavar="MBIT", type=float, help="Mbit/s; it also paces the list")
    group.add_argument(
        "--congestion",
        choices=("etsi", "off"),
        help="keep to the EU's limits, or run flat out, as on a cable (default: as the config)",
    )
    group.add_argument("--txpower", metavar="DBM", type=int, help="transmit power")


def run(args: argparse.Namespace) -> int:
    settings = _settings(args)
    _check_ranges(args, settings)
    options = RsuOptions(
        beacon_interval=settings.rsu.beacon_interval / 1000,
        list_airtime=settings.rsu.list_airtime / 100,
        mbit_per_second=settings.radio.rate,
    )
    with ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):  # as Ctrl-C, so that the radios are put back
            if signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        links, channel = (_ready_links(args), None) if args.as_is else _set_up(args, settings, stack)
        congestion = args.congestion or ("etsi" if obeys_etsi_limits(settings.radio) else "off")
        with Trial(links[0], links[1], options, congestion) as trial:
            result = trial.run(Plan(args.exchanges, args.downloads, args.list_entries))
        result["faults"] = result["faults"] or list(_losses(result, args.max_loss))
        result = {
            "ok": not result["faults"],
            "rsu": args.rsu,
            "obu": args.obu,
            "channel": channel,
            "congestion": congestion,
            **result,
        }
        print(json.dumps(result, indent=2) if args.json else "\n".join(_lines(result)))
    return 0 if result["ok"] else 1


def _settings(args: argparse.Namespace) -> Settings:
    settings = load_settings_or_defaults(args.config)
    flags = {name: getattr(args, name) for name in (*_SET_UP, "rate") if getattr(args, name) is not None}
    if args.keep_regulatory:
        flags["country"] = ""
    return settings._replace(radio=settings.radio._replace(**flags))


def _check_ranges(args: argparse.Namespace, settings: Settings) -> None:
    for flag, value, (least, most) in (
        ("--exchanges", args.exchanges, (1, MAX_EXCHANGES)),
        ("--downloads", args.downloads, (1, MAX_DOWNLOADS)),
        ("--list-entries", args.list_entries, (1, MAX_PCS)),
        ("--max-loss", args.max_loss, (0, 100)),
        ("--rate", settings.radio.rate, RANGES["rate"]),
    ):
        if not least <= value <= most:
            raise TvssError(f"{flag} must be from {least} to {most}")


def _ready_links(args: argparse.Namespace) -> list[str]:
    for name in _SET_UP:
        if getattr(args, name) is not None:
            raise TvssError(f"--as-is sets nothing up, so it would ignore --{name}: leave one of them out")
    for name in (args.rsu, args.obu):
        if not name.startswith(LOCAL_PREFIX) and not interface_exists(name):
            raise TvssError(f"there is no interface {name!r}: `ip link` lists them")
    if args.rsu == args.obu and interface_exists(args.rsu):
        raise TvssError(f"{args.rsu} is named twice: the test needs a link for each end")
    return [args.rsu, args.obu]


def _set_up(
    args: argparse.Namespace, settings: Settings, stack: ExitStack
) -> tuple[list[str], dict[str, Any]]:
    if not settings.radio.country and not args.keep_regulatory:
        raise TvssError(
            "the test transmits, so it needs a country: give --country (see docs/law.md), "
            "or --keep-regulatory, or --as-is for links that are ready"
        )
    with suppress(NoDaemonError), Client(settings.main.control_socket) as box:
        raise TvssError(f"the daemon is running: run `service tvss-{box.status()['role']} stop` first")
    from tvss.diagnose.borrow import borrowed  # pyroute2 is slow to load

    states = stack.enter_context(borrowed([args.rsu, args.obu], settings.radio))
    channel = {name: getattr(states[0], name) for name in (*_SET_UP, "rate")}
    return [state.interface for state in states], channel


def _losses(result: dict[str, Any], max_loss: float) -> Iterator[str]:
    for key, direction in _DIRECTIONS.items():
        if 100 * result[key]["lost"] > max_loss * result[key]["sent"]:
            yield (
                f"more than {max_loss:g}% of frames were lost from {direction}; "
                "check the cables and the attenuation, or try a lower rate"
            )


def _lines(result: dict[str, Any]) -> Iterator[str]:
    channel = "{frequency} MHz, {width} MHz wide, {rate:g} Mbit/s, {txpower} dBm, country {country}"
    where = channel.format_map(result["channel"]) if result["channel"] else "as they are"
    yield f"links      RSU on {result['rsu']}, OBU on {result['obu']}: {where}"
    if result["congestion"] == "etsi":
        yield "limits     the EU's; on a cable, `--congestion off` runs flat out"
    yield f"PCs        {result['exchanges']}"
    yield f"latency    {describe(result['latency_ms'], 'ms from beacon to PC')}"
    yield "lists      {downloads}, of {list_entries} entries in {list_bytes} bytes".format_map(result)
    if result["downloads"]:
        yield f"list time  {describe(result['list_ms'], 'ms')}"
        yield f"goodput    {result['goodput_mbit']:.2f} Mbit/s"
    for key, direction in _DIRECTIONS.items():
        sent, lost = result[key]["sent"], result[key]["lost"]
        yield f"loss       {direction}: {lost} of {sent} frames" + (f" ({lost / sent:.1%})" if sent else "")
    if result["foreign_frames"]:
        yield f"others     {result['foreign_frames']} WSMP frames heard from other stations"
    yield "PASS" if result["ok"] else "\n".join(f"FAIL: {fault}" for fault in result["faults"])

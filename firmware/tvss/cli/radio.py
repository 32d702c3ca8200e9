"""`tvss radio up|down|status`."""

from __future__ import annotations

import argparse
import json
import os

from tvss import radio
from tvss.cli.options import add_config
from tvss.config.file import load_settings
from tvss.config.settings import DEFAULT_PATH, RadioSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("up", "down", "status"), help="status exits 1 if off the air")
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print the state as JSON")
    add = parser.add_argument_group("settings", "Each overrides the config's radio section.").add_argument
    add("--phy", metavar="NAME", help="the radio, such as phy0")
    add("--interface", metavar="NAME", help="the OCB interface to make, remove or show")
    add("--country", metavar="CODE", type=str.upper, help="two letters; '' keeps the regulatory domain")
    add("--frequency", metavar="MHZ", type=int, help="the centre of the channel")
    add("--width", metavar="MHZ", type=int, help="5, 10 or 20")
    add("--rate", metavar="MBIT", type=float, help="Mbit/s on the air")
    add("--txpower", metavar="DBM", type=int, help="transmit power")


def run(args: argparse.Namespace) -> int:
    settings = _settings(args)
    if args.action == "down":
        radio.down(settings)
    current = radio.up(settings) if args.action == "up" else radio.state(settings)
    on_air = current is not None and current.on_air
    if args.json:
        fields = current._asdict() if current else dict.fromkeys(radio.RadioState._fields)
        print(json.dumps({**fields, "interface": settings.interface, "on_air": on_air}))
    else:
        print(f"{settings.interface}: {_describe(current)}")
    return int(args.action == "status" and not on_air)


def _settings(args: argparse.Namespace) -> RadioSettings:
    unconfigured = args.config == DEFAULT_PATH and not os.path.lexists(DEFAULT_PATH)
    settings = RadioSettings() if unconfigured else load_settings(args.config).radio
    flags = {name: getattr(args, name) for name in RadioSettings._fields}
    return settings._replace(**{name: value for name, value in flags.items() if value is not None})


def _describe(current: radio.RadioState | None) -> str:
    if current is None:
        return "off the air (no such interface)"
    if not current.on_air:
        return f"off the air ({'no channel joined' if current.up else 'link down'})"
    rate = "rate unknown" if current.rate is None else f"{current.rate:g} Mbit/s (as set)"
    power = "power unknown" if current.txpower is None else f"{current.txpower} dBm"
    return (
        f"OCB on {current.frequency} MHz, {current.width} MHz wide, {rate}, {power}, "
        f"country {current.country}, {current.phy} ({current.driver})"
    )

"""`tvss radio up|down|status`."""

from __future__ import annotations

import argparse
import json

from tvss import radio
from tvss.cli.options import add_config
from tvss.config.file import load_settings_or_defaults
from tvss.config.settings import RadioSettings
from tvss.errors import TvssError

SECTIONS = ("radio", "message_radio")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("up", "down", "status"), help="status exits 1 if off the air")
    add_config(parser)
    parser.add_argument("--json", action="store_true", help="print the state as JSON")
    parser.add_argument("--section", choices=SECTIONS, help="only this card (default: each that is set up)")
    add = parser.add_argument_group("settings", "Each overrides one section, by default radio.").add_argument
    add("--phy", metavar="NAME", help="the radio, such as phy0")
    add("--interface", metavar="NAME", help="the OCB interface to make, remove or show")
    add("--country", metavar="CODE", type=str.upper, help="two letters; '' keeps the regulatory domain")
    add("--frequency", metavar="MHZ", type=int, help="the centre of the channel")
    add("--width", metavar="MHZ", type=int, help="5, 10 or 20")
    add("--rate", metavar="MBIT", type=float, help="Mbit/s on the air")
    add("--txpower", metavar="DBM", type=int, help="transmit power")


def run(args: argparse.Namespace) -> int:
    cards = _cards(args)
    states = [_act(args.action, card) for card in cards]
    fields = [_fields(card, state) for card, state in zip(cards, states)]
    if args.json:
        print(json.dumps({**fields[0], "message_radio": fields[1]} if fields[1:] else fields[0]))
    else:
        for card, state in zip(cards, states):
            print(f"{card.interface}: {_describe(state)}")
    return int(args.action == "status" and not all(card["on_air"] for card in fields))


def _cards(args: argparse.Namespace) -> list[RadioSettings]:
    settings = load_settings_or_defaults(args.config)
    flags = {
        name: value for name in RadioSettings._fields if (value := getattr(args, name, None)) is not None
    }
    section = args.section or ("radio" if flags else None)
    if section:
        settings = settings._replace(**{section: getattr(settings, section)._replace(**flags)})
    second = settings.second_radio
    if section == "radio" or not (section or second):
        return [settings.radio]
    if second is None:
        raise TvssError(f"there is no second card: set 'phy' under 'config message_radio' in {settings.path}")
    if args.action == "up":
        radio.require_apart(settings.radio, second)
    return [second] if section else [settings.radio, second]


def _act(action: str, card: RadioSettings) -> radio.RadioState | None:
    if action == "down":
        radio.down(card)
    return radio.up(card) if action == "up" else radio.state(card)


def _fields(card: RadioSettings, current: radio.RadioState | None) -> dict[str, object]:
    fields = current._asdict() if current else dict.fromkeys(radio.RadioState._fields)
    return {**fields, "interface": card.interface, "on_air": current is not None and current.on_air}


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

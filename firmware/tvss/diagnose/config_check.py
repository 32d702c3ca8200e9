"""The one check of a config. The settings page, the init script, the doctor and the daemon all ask it.

`config/settings.py` has what one value may be. The rules here are the rest: values that have a parser of
their own, options that must agree, and what the box must have. A rule calls the code that will use the value,
so the two cannot drift apart. It imports that code late, since a daemon keeps whatever it has loaded.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from tvss.config.settings import CHOICES, NO_RADIO, RadioSettings, Settings
from tvss.diagnose import service
from tvss.errors import TvssError


class Stops(IntEnum):
    """What a fault keeps from running. The page refuses every fault; a box runs whatever it still can."""

    NOTHING = 0  # the option is not in use yet
    PART = 1  # a card, the gateway or a log
    SERVICE = 2  # OpenWrt's service, though a daemon that is started by hand may run
    DAEMON = 3


class Rule(NamedTuple):
    """`check` raises TvssError, and puts each option that it names in single quotes."""

    section: str
    stops: Stops
    check: Callable[[Settings], object]
    in_use: Callable[[Settings], object] = lambda settings: True


class Fault(NamedTuple):
    """A rule that a config breaks."""

    section: str
    stops: Stops
    cause: str


def _backend(settings: Settings) -> None:
    from tvss.config.endpoint import backend_endpoint, backend_proxy, parse_pins

    if settings.rsu.backend_pin:
        parse_pins(settings.rsu.backend_pin, "'backend_pin'")
    backend_proxy(settings)
    backend_endpoint(settings)


def _drive_test(settings: Settings) -> None:
    from tvss.config.known_rsus import known_rsus

    known_rsus(settings)


def _serve(settings: Settings) -> None:
    from tvss.config.online import address_to_serve

    if (address := address_to_serve(settings)) and service.installed_roles(settings):
        service.check_port("serve", address.port)  # its address may come later, as a modem's does


def _online_rsus(settings: Settings) -> None:
    from tvss.config.online import online_proxy, online_rsus

    online_rsus(settings)
    online_proxy(settings)


def _has_card(settings: Settings) -> bool:
    return settings.radio.interface != NO_RADIO


def _serves_somebody(settings: Settings) -> None:
    if not (_has_card(settings) or (settings.rsu.serve and settings.main.role != "obu")):
        raise TvssError(f"with 'interface' {NO_RADIO} nobody is served: it is for an RSU with 'serve' set")


def _country(settings: Settings) -> None:
    if settings.main.enabled and _has_card(settings) and not settings.radio.country:
        raise TvssError(
            "no country: a box may not transmit until 'country' says where it is (see docs/law.md)"
        )


def _first_card(settings: Settings) -> None:
    from tvss import radio

    radio.require_sound(settings.radio)


def _second_card(settings: Settings) -> None:
    from tvss import radio

    second = settings.second_radio
    radio.require_sound(second or settings.message_radio._replace(interface="ocb1"))
    if second:
        radio.require_apart(settings.radio, second)


def _card_can_do_it(settings: Settings, card: RadioSettings | None) -> None:
    from tvss import radio

    if card and card.interface != NO_RADIO and settings.main.enabled:
        radio.require_capable(card)


def _two_interfaces(settings: Settings) -> None:
    if (second := settings.second_radio) and second.interface == settings.radio.interface:
        raise TvssError(f"both cards have the 'interface' {second.interface}; give the second another")


def _gateway(settings: Settings) -> None:
    from tvss.gateway.options import GatewayOptions

    for inlet in GatewayOptions.read(settings.gateway).inlets:
        if inlet.address and service.installed_roles(settings):
            service.check_can_listen(inlet.option, *inlet.address)


# A rule of the section `rsu` or `obu` is in use only in that role.
RULES = (
    Rule("main", Stops.SERVICE, service.check_role),
    Rule("main", Stops.SERVICE, service.check_control_socket, service.installed_roles),
    Rule("main", Stops.PART, service.check_state_dir, service.installed_roles),
    Rule("radio", Stops.SERVICE, _serves_somebody),
    Rule("radio", Stops.SERVICE, _country),
    Rule("radio", Stops.SERVICE, _first_card),
    Rule("radio", Stops.PART, lambda settings: _card_can_do_it(settings, settings.radio)),
    Rule("message_radio", Stops.SERVICE, _two_interfaces),
    Rule("message_radio", Stops.PART, _second_card, lambda settings: settings.second_radio),
    Rule("message_radio", Stops.PART, lambda settings: _card_can_do_it(settings, settings.second_radio)),
    Rule("rsu", Stops.DAEMON, _backend, lambda settings: settings.rsu.backend_url),
    Rule("rsu", Stops.DAEMON, _serve, lambda settings: settings.rsu.serve),
    Rule("obu", Stops.DAEMON, _online_rsus, lambda settings: settings.obu.online_rsus),
    Rule("obu", Stops.DAEMON, _drive_test, lambda settings: settings.obu.drive_test),
    Rule("obu", Stops.PART, service.check_contact_log, service.installed_roles),
    Rule("gateway", Stops.PART, _gateway, lambda settings: settings.gateway.enabled),
)


def find_faults(settings: Settings, role: str, at_least: Stops = Stops.NOTHING) -> Iterator[Fault]:
    """The first in each section that stops at least that much of a box in that role (or in either)."""
    faulty = set()
    for section, stops, check, in_use in RULES:
        if not in_use(settings) or (role and section in CHOICES["role"] and section != role):
            stops = Stops.NOTHING
        if stops >= at_least and section not in faulty:
            try:
                check(settings)
            except TvssError as error:
                faulty.add(section)
                yield Fault(section, stops, str(error).removeprefix(f"{settings.path}: "))

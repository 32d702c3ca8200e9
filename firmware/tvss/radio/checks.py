"""Compares settings with what the kernel reports, and names the cure for each fault. No I/O."""

from __future__ import annotations

import re
from collections.abc import Iterator

from tvss.config.settings import CHOICES, RANGES, RadioSettings
from tvss.radio.model import Finding, Phy, RadioState

OFDM_RATES = (6, 9, 12, 18, 24, 36, 48, 54)  # Mbit/s at 20 MHz; a narrower channel slows each in step
ITS_BAND = range(5850, 5926)  # MHz
RESERVED_NAMES = (".", "..", "all", "default")
UNITS = {"frequency": "MHz", "width": "MHz", "rate": "Mbit/s", "txpower": "dBm"}
POWER_BACK_OFF = {20: 0, 10: 3, 5: 6}  # dB that the kernel takes off a regulatory limit, by width
RUN_UP = "run `tvss radio up`"
PATCHED_IMAGE = "an image built with `make board`"


def nominal_rate(settings: RadioSettings) -> float:
    """The kernel's name for the rate: what it would be on a 20 MHz channel."""
    return settings.rate * 20 / settings.width


def check_name(interface: str) -> Iterator[Finding]:
    if not re.fullmatch(r"[!-$&-.0-9;-~]{1,15}", interface) or interface in RESERVED_NAMES:
        cure = "use up to 15 characters, such as ocb0"
        yield Finding("settings", f"{interface!r} cannot name an interface", cure)


def check_settings(settings: RadioSettings) -> Iterator[Finding]:
    """Faults that need no radio to find."""
    yield from check_name(settings.interface)
    if not re.fullmatch("[A-Z]{2}|00|", settings.country):
        yield Finding(
            "settings", f"{settings.country!r} is not a country code", "use two letters, such as DE"
        )
    low, high = RANGES["txpower"]
    if not low <= settings.txpower <= high:
        yield Finding("settings", f"txpower cannot be {settings.txpower} dBm", f"use {low} to {high}")
    if settings.width not in CHOICES["width"]:
        yield Finding("settings", f"a channel cannot be {settings.width} MHz wide", "use 5, 10 or 20")
    elif nominal_rate(settings) not in OFDM_RATES:
        rates = ", ".join(f"{rate * settings.width / 20:g}" for rate in OFDM_RATES)
        detail = f"a {settings.width} MHz channel has no rate of {settings.rate:g} Mbit/s"
        yield Finding("settings", detail, f"use one of {rates}")


def check_apart(first: RadioSettings, second: RadioSettings) -> Iterator[Finding]:
    """What `message_radio` may not share with `radio`, and the one thing that it must."""
    if not second.phy or second.phy == first.phy:
        detail = f"message_radio needs a card of its own, and radio has {first.phy}"
        yield Finding("settings", detail, "set its phy to another card")
    if second.interface == first.interface:
        detail = f"radio and message_radio both name the interface {first.interface}"
        yield Finding("settings", detail, "give message_radio another, such as ocb1")
    if second.country != first.country:
        detail = f"a box has one country, and message_radio's is {second.country}"
        yield Finding("settings", detail, "set the country under radio alone")
    if abs(second.frequency - first.frequency) < (second.width + first.width) / 2:
        detail = f"the channel of message_radio overlaps that of radio, at {first.frequency} MHz"
        yield Finding("settings", detail, "choose another frequency")


def missing_phy(name: str, present: list[str]) -> Finding:
    if present:
        return Finding("driver", f"there is no radio {name}", f"set phy to one of {', '.join(present)}")
    cure = "check that the card is seated and its driver loaded (`opkg install kmod-ath9k`, then `dmesg`)"
    return Finding("driver", "this machine has no radio", cure)


def check_hardware(settings: RadioSettings, phy: Phy) -> Iterator[Finding]:
    card = f"{phy.name} ({phy.driver})"
    cure = "use a card that ath9k drives"
    yield Finding("driver", f"{phy.name} is driven by {phy.driver}")
    if phy.has_ocb:
        yield Finding("ocb", f"{phy.name} has OCB mode")
    else:
        yield Finding("ocb", f"{card} has no OCB mode", cure)
    if settings.width in phy.widths:
        yield Finding("width support", f"{phy.name} has {settings.width} MHz channels")
    else:
        detail = f"{card} has no {settings.width} MHz channels"
        yield Finding("width support", detail, f"{cure}, on OpenWrt 25.12 or earlier")
    if settings.frequency not in phy.channels:
        if settings.frequency in ITS_BAND and not any(mhz in ITS_BAND for mhz in phy.channels):
            cure = f"ath9k gets the 5.9 GHz channels from {PATCHED_IMAGE}"
        else:
            nearest = min(phy.channels, key=lambda mhz: abs(mhz - settings.frequency), default=None)
            cure = f"give the frequency in MHz; the nearest is {nearest}"
        yield Finding("channel", f"{card} has no channel at {settings.frequency} MHz", cure)


def check_regulation(settings: RadioSettings, phy: Phy, country: str) -> Iterator[Finding]:
    """The kernel joins OCB even where it may only listen, so that check is ours to make."""
    if settings.country in ("", country):
        yield Finding("country", f"the regulatory domain is {country}")
    else:
        yield Finding("country", f"the regulatory domain is {country}, not {settings.country}", RUN_UP)
    channel = phy.channels.get(settings.frequency)
    if channel is None:
        return
    mhz, where = f"{settings.frequency} MHz", f"in regulatory domain {country}"
    cure = "choose another frequency"
    if country == "00":
        cure = "set country to where the box is"
    elif settings.frequency in ITS_BAND:
        cure = f"{PATCHED_IMAGE} opens the band in the EU; elsewhere, choose a frequency that the law allows"
    if not channel.enabled:
        yield Finding("channel", f"{mhz} is disabled {where}", cure)
    elif channel.listen_only:
        yield Finding("channel", f"{mhz} is listen-only or needs radar detection {where}", cure)
    elif settings.width in channel.barred_widths:
        yield Finding("channel", f"{mhz} may not be {settings.width} MHz wide {where}", "set a smaller width")
    else:
        yield Finding("channel", f"{mhz} is enabled {where}")
        if settings.txpower > channel.max_power:
            safe = channel.max_power - POWER_BACK_OFF[settings.width]
            detail = f"{settings.txpower} dBm is over the limit for {mhz} {where}"
            yield Finding("power limit", detail, f"set txpower to {safe} or less")


def check_free(settings: RadioSettings, interfaces: list[RadioState]) -> Iterator[Finding]:
    """`interfaces` leaves out monitors, which are all that OCB can share a radio with."""
    for other in interfaces:
        name = other.interface
        remove = f"run `tvss radio down --interface {name}`"
        if name == settings.interface and other.phy != settings.phy:
            detail = f"{name} belongs to {other.phy}, not {settings.phy}"
            yield Finding("interface", detail, f"choose another interface name, or {remove}")
        elif name != settings.interface and other.phy == settings.phy and other.up:
            release = f"disable this radio in /etc/config/wireless, or run `ip link set {name} down`"
            yield Finding("interface", f"{other.phy} is in use by {name}", remove if other.ocb else release)


def name_taken(name: str) -> Finding:
    cure = "choose an interface name that is not in use, such as ocb0"
    return Finding("interface", f"{name} exists and is not an OCB interface", cure)


def check_in_force(settings: RadioSettings, state: RadioState | None) -> Iterator[Finding]:
    if state is None or not state.on_air:
        fault = "does not exist" if state is None else "has joined no channel" if state.up else "is down"
        yield Finding("interface", f"{settings.interface} {fault}", RUN_UP)
        return
    yield Finding("interface", f"{state.interface} is on the air")
    for name, unit in UNITS.items():
        found, wanted = getattr(state, name), getattr(settings, name)
        if found == wanted:
            yield Finding(name, f"the {name} is {found:g} {unit}")
        else:
            shown = "unknown" if found is None else f"{found:g} {unit}"
            yield Finding(name, f"the {name} of {state.interface} is {shown}, not {wanted:g} {unit}", RUN_UP)
    if state.ip:
        yield Finding("no ip", f"IPv6 or ARP is on for {state.interface}, and can identify this box", RUN_UP)
    else:
        yield Finding("no ip", "IPv6 and ARP are off")

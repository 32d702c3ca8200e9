"""The parts of a radio and its interface that are files in /sys and /proc."""

from __future__ import annotations

import os
import re

IFF_UP = 0x1
IFF_NOARP = 0x80
_PHYS = "/sys/class/ieee80211"
_LINKS = "/sys/class/net"


def _read(path: str) -> str:
    """The file's text, or nothing if it is not there."""
    try:
        with open(path, errors="replace") as file:
            return file.read().strip()
    except (FileNotFoundError, NotADirectoryError):
        return ""


def _write(path: str, text: str) -> None:
    with open(path, "wb", buffering=0) as file:
        file.write(f"{text}\n".encode())


def phy_numbers() -> dict[str, int]:
    names = sorted(os.listdir(_PHYS)) if os.path.isdir(_PHYS) else []
    return {name: int(_read(f"{_PHYS}/{name}/index")) for name in names}


def phy_at(name: str) -> str:
    """The radio at a bus address, which unlike its name outlives a reload of the driver. Else `name`."""
    addresses = {os.path.basename(os.path.realpath(f"{_PHYS}/{phy}/device")): phy for phy in phy_numbers()}
    return addresses.get(name, name)


def driver(phy: str) -> str:
    link = f"{_PHYS}/{phy}/device/driver"
    return os.path.basename(os.readlink(link)) if os.path.islink(link) else "an unknown driver"


def phy_of(interface: str) -> str:
    return _read(f"{_LINKS}/{interface}/phy80211/name")


def exists(interface: str) -> bool:
    return os.path.exists(f"{_LINKS}/{interface}")


def flags(interface: str) -> int:
    return int(_read(f"{_LINKS}/{interface}/flags") or "0", 16)


def add_flag(interface: str, flag: int) -> None:
    _write(f"{_LINKS}/{interface}/flags", hex(flags(interface) | flag))


def _ipv6_switch(interface: str) -> str:
    return f"/proc/sys/net/ipv6/conf/{interface}/disable_ipv6"


def has_ip(interface: str) -> bool:
    return _read(_ipv6_switch(interface)) == "0" or not flags(interface) & IFF_NOARP


def disable_ip(interface: str) -> None:
    """IPv6 would announce the card's own address, and ARP would answer for the box's other links."""
    if os.path.exists(_ipv6_switch(interface)):
        _write(_ipv6_switch(interface), "1")
    add_flag(interface, IFF_NOARP)
    # No route leads out of this link, so a strict reverse-path check drops IPv4 that arrives on it.
    _write(f"/proc/sys/net/ipv4/conf/{interface}/rp_filter", "1")


def note_rate(interface: str, nominal_rate: float) -> None:
    """nl80211 cannot report a rate, so it is noted in the alias, which goes when the interface does."""
    _write(f"{_LINKS}/{interface}/ifalias", f"tvss nominal-rate={nominal_rate:g}")


def noted_rate(interface: str) -> int | None:
    found = re.fullmatch("tvss nominal-rate=([0-9]+)", _read(f"{_LINKS}/{interface}/ifalias"))
    return int(found[1]) if found else None

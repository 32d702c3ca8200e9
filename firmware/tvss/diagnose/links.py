"""The doctor's checks of the radios, or of a link that is used in their place."""

from __future__ import annotations

import fcntl
import socket
import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from tvss import radio
from tvss.config.settings import NO_RADIO, RadioSettings, Settings, needs_etsi_limits, obeys_etsi_limits
from tvss.errors import TvssError
from tvss.host.interface import interface_exists, read_interface
from tvss.host.link import LOCAL_PREFIX, RECEIVE_BUFFER
from tvss.radio import Finding
from tvss.radio.model import Caution, with_its_cure
from tvss.radio.sysfs import IFF_UP

_SIOCGIFFLAGS = 0x8913
_IFREQ = struct.Struct("16sH22x")


def check_radios(settings: Settings) -> Iterator[Finding]:
    if not settings.main.enabled:
        yield Finding("enabled", "the service is switched off", "set 'enabled' to 1 under 'config main'")
    if settings.radio.interface == NO_RADIO:
        yield from check_link(NO_RADIO)
        return
    if not settings.radio.country:
        yield Finding("country", "none is set", "read docs/law.md, and set 'country' under 'config radio'")
    yield from _check_card(settings.radio, radio.diagnose)
    if second := settings.second_radio:
        found = _check_card(second, partial(radio.diagnose_second, settings.radio))
        yield from (one._replace(check="message radio") for one in found)


def _check_card(card: RadioSettings, diagnose: Callable[[RadioSettings], list[Finding]]) -> Iterator[Finding]:
    try:
        findings = diagnose(card)
    except TvssError as error:
        findings = [with_its_cure("driver", str(error), "see `dmesg`")]
    yield from (found for found in findings if card.country or found.check != "country")
    if all(found.ok for found in findings) and (flaw := _flaw(card.interface)):
        yield flaw
    if needs_etsi_limits(card) and not obeys_etsi_limits(card):
        detail = f"this card does not obey the congestion limits that are the law in {card.country}"
        yield Caution("congestion", detail, "set 'congestion' to 'auto', and see docs/law.md")


def check_link(name: str) -> Iterator[Finding]:
    if name == NO_RADIO:
        yield Finding("interface", "this box uses no radio")
    elif name.startswith(LOCAL_PREFIX):
        yield Finding("interface", f"{name} is a local link, so no radio was checked")
    elif not interface_exists(name):
        yield Finding("interface", f"there is no interface {name!r}", "`ip link` lists them")
    elif not _is_up(name):
        yield Finding("interface", f"{name} is down", f"run `ip link set {name} up`")
    else:
        yield _flaw(name) or Finding("interface", f"{name} is used as it is, so no radio was checked")


def check_buffers(status: dict[str, Any]) -> Iterator[Finding]:
    for link in status.get("links", ()):
        size = link["receive_buffer"] or RECEIVE_BUFFER
        if size < RECEIVE_BUFFER and not link["interface"].startswith(LOCAL_PREFIX):
            detail = f"{link['interface']} can queue only {size} bytes, so a burst of frames is cut short"
            yield Caution("buffer", detail, f"raise net.core.rmem_max to {RECEIVE_BUFFER}, and restart")


def _flaw(name: str) -> Finding | None:
    interface = read_interface(name)
    if interface is None or interface.flaw is None:
        return None
    detail, _, cure = interface.flaw.rpartition(": ")
    return Finding("interface", detail, cure)


def _is_up(name: str) -> bool:
    """Not from /sys, which may be another network namespace's."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        reply = fcntl.ioctl(sock, _SIOCGIFFLAGS, _IFREQ.pack(name.encode(), 0))
    return bool(_IFREQ.unpack(reply)[1] & IFF_UP)

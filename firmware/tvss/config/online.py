"""`serve` and `online_rsus`, as a user types them."""

from __future__ import annotations

import re
import socket
from typing import NamedTuple

from tvss.config.proxy import Proxy, host_and_port
from tvss.config.settings import Settings
from tvss.config.uci import shown
from tvss.errors import TvssError

MAX_ONLINE_RSUS = 16

_ADDRESS = re.compile(r"(?i)(?:\[([0-9a-f:.]+)\]|([a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*\.?)):([0-9]{1,5})")


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    @property
    def family(self) -> int:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    def __str__(self) -> str:
        return host_and_port(self.host, self.port)


def address_to_serve(settings: Settings) -> Address | None:
    text = settings.rsu.serve
    if not text:
        return None
    address = _read(text, "serve", "0.0.0.0:8443")
    try:
        socket.inet_pton(address.family, address.host)
    except OSError:
        raise TvssError(
            f"'serve' has {shown(address.host)}; give an IP address of this box, or 0.0.0.0 or [::] for all"
        ) from None
    return address


def online_rsus(settings: Settings) -> list[Address]:
    words = settings.obu.online_rsus.replace(",", " ").split()
    addresses = list(dict.fromkeys(_read(word, "online_rsus", "depot.example:8443") for word in words))
    if len(addresses) > MAX_ONLINE_RSUS:
        raise TvssError(f"'online_rsus' has {len(addresses)} addresses; keep the nearest {MAX_ONLINE_RSUS}")
    return addresses


def online_proxy(settings: Settings) -> Proxy | None:
    return Proxy.parse(settings.obu.online_proxy, "'online_proxy'") if settings.obu.online_proxy else None


def _read(word: str, option: str, example: str) -> Address:
    match = _ADDRESS.fullmatch(word)
    if match is None or not 0 < int(match[3]) < 65_536:
        raise TvssError(
            f"'{option}' has {shown(word)}; write HOST:PORT with a port from 1 to 65535, as in {example}, "
            "and put an IPv6 address in [brackets]"
        )
    return Address((match[1] or match[2]).lower(), int(match[3]))

"""The gateway's settings, checked. Whoever reaches its port signs as this box, so that is guarded here."""

from __future__ import annotations

import re
import socket
from collections.abc import Callable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Any, NamedTuple, TypeVar

from tvss.config.settings import GatewaySettings
from tvss.errors import TvssError
from tvss.wire.wsmp import parse_psid

_HOST_AND_PORT = re.compile(r"(?:\[([!-~]+)\]|([\w.-]+)):([0-9]{1,5})", re.ASCII)

T = TypeVar("T")


class Address(NamedTuple):
    """A UDP address, resolved."""

    family: int
    socket_address: Any
    text: str


class GatewayOptions(NamedTuple):
    """What the gateway runs with."""

    listen: Address
    forward: Address | None
    forward_rsu: Address | None
    peers: tuple[IPv4Network | IPv6Network, ...]
    raw_psid: int | None  # None: datagrams are Immediate Forward

    @classmethod
    def read(cls, settings: GatewaySettings) -> GatewayOptions:
        def checked(name: str, parse: Callable[[str], T], text: str) -> T:
            try:
                return parse(text)
            except ValueError as wanted:
                raise TvssError(f"the gateway's '{name}' must be {wanted}, not {text[:80]!r}") from None

        def destination(name: str, text: str) -> Address | None:
            address = checked(name, _address, text) if text else None
            if address and _reaches(address, listen):
                raise TvssError(f"the gateway's '{name}' is its own port: it would sign whatever it heard")
            return address

        listen = checked("listen", _address, settings.listen)
        peers = tuple(checked("peers", _network, peer) for peer in settings.peers.replace(",", " ").split())
        if not peers and not _ip(listen.socket_address[0]).is_loopback:
            raise TvssError(
                f"whoever reaches {listen.text} would sign as this box: "
                "name those who may, with --peer or the option 'peers'"
            )
        forward, psid = destination("forward", settings.forward), checked("psid", parse_psid, settings.psid)
        forward_rsu = destination("forward_rsu", settings.forward_rsu) or forward
        return cls(listen, forward, forward_rsu, peers, psid if settings.raw else None)

    def admits(self, host: str) -> bool:
        source = _ip(host)
        return any(source in peer for peer in self.peers) if self.peers else source.is_loopback


def _ip(host: str) -> IPv4Address | IPv6Address:
    address = ip_address(host.partition("%")[0])
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


def _address(text: str) -> Address:
    found = _HOST_AND_PORT.fullmatch(text)
    if not found or not 0 < int(found[3]) < 65_536:
        raise ValueError("HOST:PORT, such as 127.0.0.1:1516 or [::1]:1516")
    try:
        # As bytes, since text would need a codec that OpenWrt packages apart.
        choices = socket.getaddrinfo((found[1] or found[2]).encode(), int(found[3]), type=socket.SOCK_DGRAM)
    except OSError:
        raise ValueError("an address, or a name that resolves") from None
    family, *_, socket_address = min(choices, key=lambda choice: choice[0] != socket.AF_INET)
    return Address(family, socket_address, text)


def _network(text: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(text, strict=False)
    except ValueError:
        raise ValueError("addresses or networks, such as 192.168.1.20 or 192.168.1.0/24") from None


def _reaches(destination: Address, listen: Address) -> bool:
    if destination.socket_address[1] != listen.socket_address[1]:
        return False
    to, at = _ip(destination.socket_address[0]), _ip(listen.socket_address[0])
    if not at.is_unspecified:
        return to == at or (to.is_unspecified and at.is_loopback)
    with socket.socket(destination.family, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((destination.socket_address[0], 0))  # only an address of this host will bind
        except OSError:
            return False
    return True

"""The UDP addresses in the gateway's settings. A name is looked up again for as long as it runs."""

from __future__ import annotations

import re
import socket
import threading
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, NamedTuple

RETRY_INTERVAL = 2.0  # seconds between look-ups of a name that has never resolved
REFRESH_INTERVAL = 20.0

_HOST_AND_PORT = re.compile(r"(?:\[([!-~]+)\]|([\w.-]+)):([0-9]{1,5})", re.ASCII)
_LIKE_AN_ADDRESS = re.compile(r"[0-9.]+|.*:.*")


class Address(NamedTuple):
    """A UDP address, resolved."""

    family: int
    socket_address: Any

    def reaches(self, listen: Address) -> bool:
        """Whether a datagram for this address would come to a socket that is bound to `listen`."""
        if self.socket_address[1] != listen.socket_address[1]:
            return False
        to, at = ip(self.socket_address[0]), ip(listen.socket_address[0])
        if not at.is_unspecified:
            return to == at or (to.is_unspecified and at.is_loopback)
        with socket.socket(self.family, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind((self.socket_address[0], 0))  # only an address of this host will bind
            except OSError:
                return False
        return True


class Place:
    """An option's HOST:PORT. Its `address` is None until the host resolves, and then the last one found."""

    def __init__(self, option: str, text: str) -> None:
        found = _HOST_AND_PORT.fullmatch(text)
        if not found or not 0 < int(found[3]) < 65_536:
            raise ValueError("HOST:PORT, such as 127.0.0.1:1516 or [::1]:1516")
        self.option, self.text = option, text
        self.host, self._port = found[1] or found[2], int(found[3])
        self.address: Address | None = None
        self._is_name = not _LIKE_AN_ADDRESS.fullmatch(self.host)
        self.look_up()
        if not self.address and not self._is_name:
            raise ValueError("an address or a name")

    def look_up(self) -> None:
        """A name server that is down must not stop traffic, so a failure changes nothing."""
        try:
            # As bytes, since text would need a codec that OpenWrt packages apart.
            choices = socket.getaddrinfo(self.host.encode(), self._port, type=socket.SOCK_DGRAM)
        except OSError:
            return
        addresses = [Address(family, socket_address) for family, *_, socket_address in choices]
        self.address = min(addresses, key=lambda each: (each.family != socket.AF_INET, each != self.address))

    def keep_looking_up(self, stop: threading.Event) -> None:
        """In a thread, since a name server can take many seconds."""

        def run() -> None:
            while not stop.wait(REFRESH_INTERVAL if self.address else RETRY_INTERVAL):
                self.look_up()

        if self._is_name:
            threading.Thread(target=run, daemon=True).start()

    @property
    def unresolved(self) -> str:
        return f"{self.host} does not resolve yet; the gateway keeps trying"


def ip(host: str) -> IPv4Address | IPv6Address:
    address = ip_address(host.partition("%")[0])
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address

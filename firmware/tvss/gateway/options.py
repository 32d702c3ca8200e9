"""The gateway's settings, checked. Whoever reaches its port signs as this box, so that is guarded here."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple, TypeVar

from tvss.config.settings import GatewaySettings
from tvss.errors import TvssError
from tvss.gateway.addresses import Address, Place, ip
from tvss.wire.wsmp import parse_psid

T = TypeVar("T")


class GatewayOptions(NamedTuple):
    """What the gateway runs with."""

    listen: Place
    listen_reports: Place | None
    forward: Place | None
    forward_rsu: Place | None
    notify: Place | None
    peers: tuple[IPv4Network | IPv6Network, ...]
    raw_psid: int | None  # None: datagrams are Immediate Forward
    rewrite_ids: bool
    rsu_only: frozenset[int]

    @classmethod
    def read(cls, settings: GatewaySettings) -> GatewayOptions:
        def checked(name: str, parse: Callable[[str], T], text: str) -> T:
            try:
                return parse(text)
            except ValueError as wanted:
                raise TvssError(f"the gateway's '{name}' must be {wanted}, not {text[:80]!r}") from None

        def place(name: str) -> Place | None:
            text = getattr(settings, name)
            return checked(name, partial(Place, name), text) if text else None

        def each(name: str, parse: Callable[[str], T]) -> list[T]:
            return [checked(name, parse, word) for word in getattr(settings, name).replace(",", " ").split()]

        forward, psid = place("forward"), checked("psid", parse_psid, settings.psid)
        options = cls(
            checked("listen", partial(Place, "listen"), settings.listen),
            place("listen_reports"),
            forward,
            place("forward_rsu") or forward,
            place("notify"),
            tuple(each("peers", _network)),
            psid if settings.raw else None,
            settings.rewrite_ids,
            frozenset(each("rsu_only", parse_psid)),
        )
        for inlet in options.inlets:
            if inlet.address:
                options.check_inlet(inlet, inlet.address)
        for outlet in options.outlets:
            if outlet.address:
                options.check_outlet(outlet, outlet.address)
        return options

    @property
    def inlets(self) -> list[Place]:
        return [place for place in (self.listen, self.listen_reports) if place]

    @property
    def outlets(self) -> list[Place]:
        return list(dict.fromkeys(place for place in (self.forward, self.forward_rsu, self.notify) if place))

    def check_inlet(self, place: Place, address: Address) -> None:
        if not self.peers and not ip(address.socket_address[0]).is_loopback:
            raise TvssError(
                f"whoever reaches {place.text} would sign as this box: "
                "name those who may, with --peer or the option 'peers'"
            )
        main = self.listen.address
        if place is not self.listen and main and (address.reaches(main) or main.reaches(address)):
            raise TvssError(f"the gateway's '{place.option}' needs a port of its own, not that of 'listen'")

    def check_outlet(self, place: Place, address: Address) -> None:
        if any(inlet.address and address.reaches(inlet.address) for inlet in self.inlets):
            raise TvssError(
                f"the gateway's '{place.option}' is its own port: it would sign whatever it heard"
            )

    def admits(self, host: str) -> bool:
        source = ip(host)
        return any(source in peer for peer in self.peers) if self.peers else source.is_loopback


def _network(text: str) -> IPv4Network | IPv6Network:
    try:
        return ip_network(text, strict=False)
    except ValueError:
        raise ValueError("addresses or networks, such as 192.168.1.20 or 192.168.1.0/24") from None

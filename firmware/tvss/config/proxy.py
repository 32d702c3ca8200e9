"""The HTTP proxy on the way to a server, as a user types it or as `https_proxy` and `no_proxy` give it."""

from __future__ import annotations

import re
from binascii import b2a_base64
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from tvss.errors import TvssError

_PROXY = re.compile(
    r"(?i)(?:http://)?(?:((?!\w+://)[!-~]*)@)?(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::([0-9]{1,5}))?/?"
)
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


class Proxy(NamedTuple):
    """A proxy that takes CONNECT. TLS runs through it, so it can read and change nothing."""

    host: str
    port: int
    credentials: str  # for Basic authentication, or empty
    setting: str  # what the user calls it

    @classmethod
    def parse(cls, text: str, setting: str) -> Proxy:
        match = _PROXY.fullmatch(text.strip())
        if match is None or not 0 < int(match[4] or 80) < 65_536:  # not shown: it may hold a password
            raise TvssError(f"{setting} must be of the form http://[USER:PASSWORD@]HOST:PORT")
        login = re.sub(rb"%([0-9a-fA-F]{2})", lambda m: bytes([int(m[1], 16)]), (match[1] or "").encode())
        credentials = b2a_base64(login, newline=False).decode()
        return cls(match[2] or match[3], int(match[4] or 80), credentials, setting)

    def __repr__(self) -> str:
        return f"the proxy {self.host}:{self.port} ({self.setting})"


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def proxy_for(host: str, port: int, environment: Mapping[str, str]) -> Proxy | None:
    setting = "https_proxy" if "https_proxy" in environment else "HTTPS_PROXY"
    exempt = environment.get("no_proxy", environment.get("NO_PROXY", "")).lower().replace(",", " ").split()
    if not environment.get(setting, "").strip() or any(
        _matches(entry, host.lower(), port) for entry in (*_THIS_MACHINE, *exempt)
    ):
        return None
    return Proxy.parse(environment[setting], setting)


def _matches(entry: str, host: str, port: int) -> bool:
    """An entry is `*`, a network, or an address or a domain with or without a port."""
    from ipaddress import ip_address, ip_network  # late, since it is large and few boxes have a proxy

    with suppress(ValueError):
        return ip_address(host) in ip_network(entry, strict=False)
    domain = entry.removesuffix(f":{port}").strip("[]").lstrip("*.")
    return entry == "*" or f".{host}".endswith(f".{domain}")

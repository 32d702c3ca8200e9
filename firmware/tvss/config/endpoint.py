"""A server's address and certificate pins, as a user types them."""

from __future__ import annotations

import re
from typing import NamedTuple

from tvss.config.proxy import Proxy, host_and_port
from tvss.config.settings import Settings
from tvss.errors import TvssError

_URL = re.compile(r"(?i)https://(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::([0-9]{1,5}))?(/[!-~]*)?")


class Endpoint(NamedTuple):
    """Where a server is, and the SHA-256 of each certificate that it may show."""

    url: str
    host: str
    port: int
    prefix: str
    pins: tuple[str, ...]
    proxy: Proxy | None = None  # None leaves it to the environment

    @classmethod
    def parse(cls, url: str, pins: str, url_name: str, pin_name: str) -> Endpoint:
        """The two names are what the user calls these values, for the error."""
        match = _URL.fullmatch(url)
        if match is None:
            raise TvssError(f"{url_name} must be of the form https://HOST or https://HOST:PORT")
        if not 0 < int(match[3] or 443) < 65_536:
            raise TvssError(f"{url_name} must be of the form https://HOST:PORT, with a port from 1 to 65535")
        host, port, prefix = match[1] or match[2], int(match[3] or 443), (match[4] or "").rstrip("/")
        return cls(url.rstrip("/"), host, port, prefix, parse_pins(pins, pin_name))

    @property
    def authority(self) -> str:
        return host_and_port(self.host, self.port)


def parse_pins(text: str, name: str) -> tuple[str, ...]:
    pins = tuple(text.lower().replace("sha256:", "").replace(":", "").replace(",", " ").split())
    wrong = [pin for pin in pins if not re.fullmatch("[0-9a-f]{64}", pin)]
    if wrong or not pins:
        found = f", not {len(wrong[0])} characters" if wrong and len(wrong[0]) != 64 else ""
        raise TvssError(f"{name} must be the 64 hex digits that the server's `init` printed{found}")
    return pins


def backend_proxy(settings: Settings) -> Proxy | None:
    text = settings.rsu.backend_proxy
    return Proxy.parse(text, f"{settings.path}: 'backend_proxy'") if text else None


def backend_endpoint(settings: Settings) -> Endpoint | None:
    own, path = settings.rsu, settings.path
    if not own.backend_url:
        return None
    names = f"{path}: 'backend_url'", f"{path}: 'backend_pin'"
    return Endpoint.parse(own.backend_url, own.backend_pin, *names)._replace(proxy=backend_proxy(settings))

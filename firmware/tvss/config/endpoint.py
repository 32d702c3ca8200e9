"""A server's address and certificate pins, as a user types them."""

from __future__ import annotations

import re
from typing import NamedTuple

from tvss.config.proxy import Proxy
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
        if match is None or not 0 < int(match[3] or 443) < 65_536:
            raise TvssError(f"{url_name} must be of the form https://HOST or https://HOST:PORT")
        hashes = tuple(pins.lower().replace("sha256:", "").replace(":", "").replace(",", " ").split())
        if not hashes or not all(re.fullmatch("[0-9a-f]{64}", pin) for pin in hashes):
            raise TvssError(f"{pin_name} must be the 64 hex digits that the server's `init` printed")
        return cls(
            url.rstrip("/"), match[1] or match[2], int(match[3] or 443), (match[4] or "").rstrip("/"), hashes
        )

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def backend_endpoint(settings: Settings) -> Endpoint | None:
    own, path = settings.rsu, settings.path
    if not own.backend_url:
        return None
    proxy = Proxy.parse(own.backend_proxy, f"{path}: 'backend_proxy'") if own.backend_proxy else None
    names = f"{path}: 'backend_url'", f"{path}: 'backend_pin'"
    return Endpoint.parse(own.backend_url, own.backend_pin, *names)._replace(proxy=proxy)

"""A server's address and certificate pins, as a user types them."""

from __future__ import annotations

import re
from typing import NamedTuple

from tvss.errors import TvssError

_URL = re.compile(r"(?i)https://(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::([0-9]{1,5}))?(/[!-~]*)?")


class Endpoint(NamedTuple):
    url: str
    host: str
    port: int
    prefix: str
    pins: tuple[str, ...]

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

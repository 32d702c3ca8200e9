"""The two ways in which a server says no."""

from __future__ import annotations

from tvss.errors import TvssError


class Denied(TvssError):
    """A refusal with its HTTP status. The caller may read the text."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class Unavailable(TvssError):
    """Something that we rely on is down or out of date. Trying again later may work."""

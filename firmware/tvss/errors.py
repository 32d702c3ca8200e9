"""The two ways that things go wrong: the owner can mend one, and a stranger causes the other."""

from __future__ import annotations

from enum import Enum


class TvssError(Exception):
    """Something the user can put right. The message is one line: what, where, and the cure."""


class Reason(str, Enum):
    """Why bytes from outside were refused."""

    MALFORMED = "malformed"


class Refused(Exception):
    """Bytes from outside failed a check. Daemons count these by reason and carry on."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.value)
        self.reason = reason

"""What an RSU tells its backend about itself. Nothing in it is about a vehicle."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

MAX_PROBLEMS = 12
MAX_SUBJECT, MAX_TEXT = 32, 240  # characters

_RELEASE = re.compile(r"[0-9][0-9A-Za-z.+-]{0,31}")
_MAX_NUMBER = (1 << 53) - 1  # which JSON readers keep exactly


class Health(NamedTuple):
    """None stands for what an RSU did not say, or said unreadably."""

    release: str | None
    uptime: int | None  # seconds since its daemon started
    problems: dict[str, str]  # by subject, as in its status
    spool: int | None  # bytes that wait to be uploaded
    load: int | None  # percent of the channel's time
    last_pc: int | None  # the start of the window in which it last issued one

    def document(self) -> dict[str, Any]:
        """An idle RSU sends this every few minutes on a metered link, so what is empty is left out."""
        fields = {**self._asdict(), "problems": _bounded(self.problems)}
        return {name: value for name, value in fields.items() if value not in (None, {})}

    @classmethod
    def read(cls, document: object) -> Health:
        """Takes a stranger's word. It never fails, since a bad report must not cost an RSU its lists."""
        said = document if isinstance(document, dict) else {}
        release, problems = said.get("release"), said.get("problems")
        return cls(
            release if isinstance(release, str) and _RELEASE.fullmatch(release) else None,
            _number(said.get("uptime")),
            _bounded(problems) if isinstance(problems, dict) else {},
            _number(said.get("spool")),
            _number(said.get("load"), 100),
            _number(said.get("last_pc")),
        )


def _number(value: object, most: int = _MAX_NUMBER) -> int | None:
    return value if type(value) is int and 0 <= value <= most else None


def _bounded(problems: Mapping[str, object]) -> dict[str, str]:
    return {
        _inert(subject, MAX_SUBJECT): _inert(text, MAX_TEXT)
        for subject, text in islice(problems.items(), MAX_PROBLEMS)
    }


def _inert(text: object, limit: int) -> str:
    shown = text[:limit] if isinstance(text, str) else ""
    return "".join(character if character.isprintable() else "?" for character in shown) or "?"

"""What tells one server from the other, as far as the shared code cares: tables and settings."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

DAY = 86_400
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": DAY}
_LONGEST = 20 * 365 * DAY


class Setting(NamedTuple):
    """Kept in the database, so that every copy follows a change at once."""

    name: str
    parse: Callable[[str], Any]
    default: str
    metavar: str
    help: str


class Service(NamedTuple):
    program: str
    port: int
    tables: sa.MetaData
    migrations: Path
    revision: str  # the newest in `migrations`, named here so that `serve` need not load Alembic
    settings: tuple[Setting, ...]

    def settings_in(self, state: Mapping[str, Any]) -> dict[str, Any]:
        return {s.name: state[s.name] if s.name in state else s.parse(s.default) for s in self.settings}

    def longest(self, state: Mapping[str, Any], name: str) -> int:
        """The most that a setting has ever been, which bounds all that was issued under it."""
        return int(max(self.settings_in(state)[name], state.get(f"longest_{name}", 0)))


def delay(text: str) -> int:
    match = re.fullmatch(r"(\d{1,10}) ?([smhd]?)", text.strip().lower())
    if not match or (seconds := int(match[1]) * _UNITS[match[2]]) > _LONGEST:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 30s, 15m, 12h or 90d, to 20 years")
    return seconds


def duration(text: str) -> int:
    if not (seconds := delay(text)):
        raise argparse.ArgumentTypeError("it must be at least a second")
    return seconds


def whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", text.strip()) or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse


def yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither yes nor no")
    return text.lower() == "yes"

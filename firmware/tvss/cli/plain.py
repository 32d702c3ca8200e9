"""Reads a daemon's flags without argparse, which would stay in its memory for good: 0.7 MiB.

It knows only whole flags, each with its value as the next word. Anything else is left to argparse, and so are
the help and every error.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tvss.config.settings import DEFAULT_PATH

if TYPE_CHECKING:
    from argparse import ArgumentParser


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", default=DEFAULT_PATH, help="the UCI config (default: %(default)s)"
    )


class PlainParser:
    """Takes the place of a parser whose flags are all switches or text."""

    def __init__(self) -> None:
        self._defaults: dict[str, str | bool | None] = {}  # by flag; False for a switch

    def add_argument(
        self, flag: str, help: str, metavar: str = "", default: str | None = None, action: str = "store"
    ) -> None:
        self._defaults[flag] = {"store": default, "store_true": False}[action]

    def parse(self, words: Sequence[str]) -> dict[str, Any] | None:
        """By argparse's names for them. None if the words are not plain."""
        values, rest = dict(self._defaults), iter(words)
        for flag in rest:
            if flag not in values:
                return None
            value = values[flag] = self._defaults[flag] is False or next(rest, "-")
            if isinstance(value, str) and value.startswith("-"):
                return None
        return {flag[2:].replace("-", "_"): value for flag, value in values.items()}

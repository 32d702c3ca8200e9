"""Starts a daemon without what would stay in its memory for good, unused.

argparse is 0.7 MiB, so a plain parser reads the flags. It knows only whole flags, each with its value as the
next word. Anything else is left to argparse, and so are the help and every error.
"""

from __future__ import annotations

import typing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from argparse import ArgumentParser


@contextmanager
def annotations_uncompiled() -> Iterator[None]:
    """`NamedTuple` compiles each field's annotation. The code and the compiler's own types are 0.3 MiB."""
    names, real = vars(typing), typing.ForwardRef
    if "ForwardRef" not in names:  # from Python 3.14, which compiles them only on demand
        yield
        return
    names["ForwardRef"] = _AnyType
    try:
        yield
    finally:
        names["ForwardRef"] = real


class _AnyType:
    """A class, since `typing` also tests values against the one that it replaces."""

    def __new__(cls, *_: object, **__: object) -> Any:
        return object


def add_config(parser: ArgumentParser) -> None:
    from tvss.config.settings import DEFAULT_PATH  # late, so that it loads with its annotations uncompiled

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

"""Flags that several subcommands share."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TypeVar

from tvss.config.settings import DEFAULT_PATH

Number = TypeVar("Number", int, float)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", default=DEFAULT_PATH, help="the UCI config (default: %(default)s)"
    )


def positive(kind: Callable[[str], Number]) -> Callable[[str], Number]:
    """An argparse type for a count or a time."""

    def number(text: str) -> Number:
        value = kind(text)
        if not 0 < value < 1e9:
            raise argparse.ArgumentTypeError(f"{text} is not a number above 0 and below 1e9")
        return value

    return number

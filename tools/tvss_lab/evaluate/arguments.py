"""What the evaluations' command lines share."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Callable


def whole_number(least: int, most: int | None = None) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least or (most is not None and int(text) > most):
            bounds = f"of {least} or more" if most is None else f"from {least} to {most}"
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number {bounds}")
        return int(text)

    return parse


def number_between(least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if least <= float(text) <= most:
                return float(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least:g} to {most:g}")

    return parse


def add_records(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--records",
        choices=("clear", "blanks"),
        default="clear",
        help="blanks make each answer longer, and cost both ends more time (default %(default)s)",
    )


def add_numbers(
    parser: argparse.ArgumentParser, *flags: tuple[str, int, int | None, int | None, str]
) -> None:
    """Each is a flag, its least, most and default values, and its meaning."""
    for flag, least, most, default, meaning in flags:
        help = meaning if default is None else f"{meaning} (default {default})"
        parser.add_argument(flag, type=whole_number(least, most), default=default, metavar="N", help=help)

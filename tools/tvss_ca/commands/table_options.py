"""The flags that say how a fleet's table is to be read, for every command that takes one."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from tvss.errors import TvssError
from tvss_ca import fleet, headings

ORDERS = {"lat,lon": False, "lon,lat": True}


def add_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--encoding", help="for a file in neither UTF-8 nor UTF-16, such as cp1252")
    parser.add_argument("--sheet", metavar="NAME", help="which sheet of a workbook")
    add_columns(parser, "--column", headings.FIELDS)
    parser.add_argument("--ignore", action="append", default=[], metavar="HEADING", help="leave a column out")
    parser.add_argument(
        "--order", choices=ORDERS, metavar="lat,lon|lon,lat", help="of two angles in one cell"
    )
    parser.add_argument(
        "--keep", action="append", default=[], metavar="NAME", help="a name that only looks like a footer"
    )


def add_columns(parser: argparse._ActionsContainer, flag: str, fields: Sequence[str]) -> None:
    def named_column(text: str) -> tuple[str, str]:
        field, _, heading = map(str.strip, text.partition("="))
        if field not in fields or not heading:
            example = f"{fields[0]}=VIN"
            raise argparse.ArgumentTypeError(f"{text!r} should look like {example}; --help lists the fields")
        return field, heading

    meaning = f"which column holds a field: {', '.join(fields)}"
    parser.add_argument(
        flag, type=named_column, action="append", default=[], metavar="FIELD=HEADING", help=meaning
    )


def read(args: argparse.Namespace, path: str, role: str, program: str) -> list[fleet.Row]:
    """Prints what is doubtful, though not enough so to stop for."""
    choices = headings.Choices(dict(args.column), args.ignore, args.keep, ORDERS.get(args.order))
    doubts: list[fleet.Note] = []
    try:
        rows = fleet.read(path, role, args.encoding, choices, args.sheet, doubts)
    except MemoryError:
        raise TvssError(f"there is too little memory to read {path}; import it in parts") from None
    warn(program, fleet.by_line(path, doubts))
    return rows


def warn(program: str, warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"{program}: warning: {warning}", file=sys.stderr)

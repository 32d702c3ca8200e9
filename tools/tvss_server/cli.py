"""What the operator commands of both servers share: options, output, and who is acting."""

from __future__ import annotations

import argparse
import getpass
import importlib
import json
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any

from tvss_server.home import METRICS_TOKEN, Home, write_private
from tvss_server.service import Service, whole_number
from tvss_server.text import printable
from tvss_server.tls import make_certificate

# Fields that hold Unix time. JSON keeps the number, and people get a date.
_TIMES = frozenset(
    {"time", "expires", "revoked", "last_contact", "opened", "retires", "retired", "enrolled"}
    | {"first", "last", "last_pc", "reported", "since", "heard"}
)


class Count(int):
    """A number of things, under a name that holds a time elsewhere."""


def add_common(parser: argparse.ArgumentParser) -> Service:
    program = parser.prog.split()[0]
    package = program.replace("-", "_")
    service: Service = importlib.import_module(f"{package}.service").SERVICE
    variable = f"{package.upper()}_DIR"
    parser.add_argument(
        "--dir",
        dest="home",
        type=lambda path: Home(service, path),
        default=os.environ.get(variable) or f"/var/lib/{program}",
        metavar="DIR",
        help=f"the server's directory; default ${variable}, or /var/lib/{program}",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    return service


def add_database(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--database", metavar="URL", help="an empty PostgreSQL database; default SQLite in DIR"
    )


def add_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--limit", type=whole_number(1, 10**9), default=1000, metavar="N", help="default %(default)s rows"
    )


def add_settings(parser: argparse.ArgumentParser, service: Service) -> None:
    for setting in service.settings:
        flag, text = "--" + setting.name.replace("_", "-"), f"{setting.help}; at first {setting.default}"
        parser.add_argument(flag, type=setting.parse, metavar=setting.metavar, help=text)


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    values = {setting.name: getattr(args, setting.name) for setting in args.home.service.settings}
    return {name: value for name, value in values.items() if value is not None}


def add_init(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, add_common(parser))
    add_database(parser)
    parser.add_argument(
        "--host",
        action="append",
        default=[],
        help="a name for the TLS certificate, as Prometheus will use it",
    )


def make_transport_secrets(args: argparse.Namespace) -> None:
    make_certificate(args.home, args.host)
    write_private(args.home.path / METRICS_TOKEN, secrets.token_urlsafe(32).encode() + b"\n")


def operator() -> str:
    """The person behind sudo, if any. The right to read the directory is what authorises them."""
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        name = f"uid {os.getuid()}"
    return f"operator {printable(name)}"


def show(args: argparse.Namespace, result: Mapping[str, Any], text: str | None = None) -> int:
    if args.json:
        text = json.dumps(result)
    elif text is None:
        text = "\n".join(_lines(result, ""))
    print(text, flush=True)
    return 0


def show_rows(
    args: argparse.Namespace,
    name: str,
    rows: Sequence[Mapping[str, Any]],
    columns: Sequence[str] = (),
    in_full: bool = False,
) -> int:
    """Give it one row more than --limit, if there is one, and it says so.

    People get a table of just the `columns`, or a paragraph for each row `in_full`.
    """
    more = len(rows) > getattr(args, "limit", len(rows))
    rows = rows[:-1] if more else rows
    if not rows:
        lines = [f"no {name}"]
    elif in_full:
        lines = ["\n\n".join("\n".join(_lines(row, "")) for row in rows)]
    else:
        lines = _table([{key: row[key] for key in columns or row} for row in rows])
    return show(args, {name: rows, "more": more}, "\n".join(lines + ["(more: raise --limit)"] * more))


def _table(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    cells = [[key.upper() for key in rows[0]], *([_cell(*item) for item in row.items()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _lines(result: Mapping[str, Any], indent: str) -> list[str]:
    lines = []
    for key, value in result.items():
        if isinstance(value, Mapping) and value:
            lines += [f"{indent}{key}:", *_lines(value, indent + "  ")]
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            lines += [f"{indent}{key}:", *(f"{indent}  {line}" for line in _table(value))]
        else:
            lines.append(f"{indent}{key}: {_cell(key, value)}")
    return lines


def _cell(key: str, value: Any) -> str:
    if value is None or value in ("", [], {}):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(_cell(key, item) for item in value)
    if isinstance(value, Mapping):
        return printable("; ".join(f"{name}: {text}" for name, text in value.items()))
    if key in _TIMES and isinstance(value, (int, float)) and not isinstance(value, Count):
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(value))
    return printable(str(value))

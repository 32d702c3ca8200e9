"""The commands that both servers have."""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec

from tvss.cli.main import dispatch

SHARED = {
    "configure": ("tvss_server.commands.configure", "show or change the settings"),
    "audit": ("tvss_server.commands.audit", "show who did what and why, newest first"),
    "backup": ("tvss_server.commands.backup", "copy the keys and the database into a new directory"),
    "restore": ("tvss_server.commands.restore", "make a server from a backup, on either database"),
}


def run_program(program: str, commands: Mapping[str, tuple[str, str]], argv: Sequence[str] | None) -> int:
    if not all(map(find_spec, ("alembic", "sqlalchemy", "uvicorn"))):
        print(f"{program}: install TVSS with its [server] extra", file=sys.stderr)
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    return dispatch(program, commands, argv)

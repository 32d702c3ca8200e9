"""Runs a server's operator command in this process, which spares the second that its imports take."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from unittest.mock import patch

from tvss.errors import TvssError
from tvss_server.database import Database

_open_database = Database.__init__
_one_at_a_time = threading.RLock()  # the standard streams are the whole process's


@contextmanager
def closing_databases() -> Iterator[None]:
    """Closes each database that is opened within it, as the end of a process would."""
    with ExitStack() as opened:

        def tracked(database: Database, url: str) -> None:
            _open_database(database, url)
            opened.callback(database.close)

        with patch.object(Database, "__init__", tracked):
            yield


def run_here(program: str, words: Sequence[object], stdin: str = "") -> str:
    """What `tvss-ca` or `tvss-backend` prints. A failure raises `TvssError` with its message."""
    main = import_module(f"{program.replace('-', '_')}.__main__").main
    out, err, typed = io.StringIO(), io.StringIO(), io.TextIOWrapper(io.BytesIO(stdin.encode()))
    with (
        _one_at_a_time,
        closing_databases(),
        patch("sys.stdin", typed),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        status = main(list(map(str, words)))
    if status:
        raise TvssError(err.getvalue().strip())
    return out.getvalue()

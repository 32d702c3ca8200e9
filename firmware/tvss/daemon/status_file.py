"""Keeps the daemon's status in a file, so that LuCI and the board's LED need not start Python to see it."""

from __future__ import annotations

import json
import os
from contextlib import suppress

from tvss.component import Periodic
from tvss.errors import TvssError
from tvss.host.control import Handler
from tvss.host.log import Log
from tvss.storage.files import remove_file, replace_file


class StatusFile(Periodic):
    """Writes what `tvss status --json` prints, on one line. Keep the file in RAM."""

    interval = 3.0  # an OBU's status walks its tokens, which holds up the loop for a moment

    def __init__(self, status: Handler, path: str, log: Log) -> None:
        self._status = status
        self._path = os.path.abspath(path)
        self._log = log

    def tend(self) -> None:
        status = json.dumps(self._status({})).encode()
        self._log.attempt("status file", lambda: replace_file(self._path, status))

    def finish(self) -> None:
        with suppress(TvssError):
            remove_file(self._path)

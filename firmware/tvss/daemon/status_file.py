"""Keeps the daemon's status in a file, so that LuCI and the board's LED need not start Python to see it."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from itertools import cycle

from tvss.daemon.base import Daemon, Service
from tvss.errors import TvssError
from tvss.storage.files import remove_file, replace_file

TENDS_PER_WRITE = 3  # an OBU's status walks its tokens, which holds up the loop for a moment


class StatusFile(Service):
    """Writes what `tvss status --json` prints, on one line. Keep the file in RAM."""

    def __init__(self, daemon: Daemon, path: str) -> None:
        self._daemon = daemon
        self._path = os.path.abspath(path)
        self._turns = cycle(range(TENDS_PER_WRITE))

    def tend(self) -> None:
        if next(self._turns):
            return
        status = json.dumps(self._daemon.control.handlers["status"]({})).encode()
        self._daemon.log.attempt("status file", lambda: replace_file(self._path, status))

    def finish(self) -> None:
        with suppress(TvssError):
            remove_file(self._path)

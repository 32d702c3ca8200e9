"""Writing a large file while the main loop goes on."""

from __future__ import annotations

import threading
from collections.abc import Callable

from tvss.host.log import Log


class Writer:
    """Runs one write at a time on a thread. A failure is a problem under `subject` until one succeeds."""

    def __init__(self, log: Log, subject: str) -> None:
        self._log = log
        self._subject = subject
        self._thread: threading.Thread | None = None

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def has_failed(self) -> bool:
        return self._subject in self._log.problems

    def start(self, write: Callable[[], None]) -> None:
        self._thread = threading.Thread(target=self._log.attempt, args=(self._subject, write), daemon=True)
        self._thread.start()

    def join(self) -> None:
        if self._thread:
            self._thread.join()

"""Lines on standard error, which procd passes to the system log, and the daemon's standing problems.

Nothing is logged for a frame, a contact or a PC: that would be a travel record, and a stranger could fill it.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from tvss.errors import TvssError
from tvss.limits import RateLimit

LINES_PER_SECOND = 0.2
LINE_BURST = 30
MAX_LINE = 400


def printable(text: str) -> str:
    """Text from outside, made unable to forge a log line or steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text[:MAX_LINE])


class Log:
    def __init__(self, name: str) -> None:
        self._name = name
        self._lock = threading.Lock()
        self._limit = RateLimit(LINES_PER_SECOND, LINE_BURST)
        self._left_out = 0
        self._problems: dict[str, str] = {}

    @property
    def problems(self) -> dict[str, str]:
        return dict(self._problems)

    def info(self, text: str) -> None:
        with self._lock:
            if not self._limit.allow(time.monotonic()):
                self._left_out += 1
                return
            left_out = f" ({self._left_out} earlier lines left out)" if self._left_out else ""
            self._left_out = 0
        with suppress(OSError):  # a full disk or a closed pipe must not stop the radio
            sys.stderr.write(f"{self._name}: {printable(text)}{left_out}\n")
            sys.stderr.flush()

    def problem(self, subject: str, text: str | None) -> None:
        """Sets what is wrong with one subject, or None for nothing. Only a change is logged."""
        if text is None:
            if self._problems.pop(subject, None) is not None:
                self.info(f"{subject}: working again")
        elif self._problems.get(subject) != printable(text):
            self._problems[subject] = printable(text)
            self.info(f"{subject}: {text}")

    def attempt(self, subject: str, action: Callable[[], None]) -> None:
        """Does something that may fail for a while, such as a write, and keeps its problem up to date."""
        try:
            action()
        except TvssError as error:
            self.problem(subject, str(error))
        else:
            self.problem(subject, None)

"""A daemon's log, and its standing problems.

Lines go to the syslog socket that TVSS_SYSLOG names, each at its level, or else to standard error.
Nothing is logged for a frame, a contact or a PC: that would be a travel record, and a stranger could fill it.
"""

from __future__ import annotations

import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum

from tvss.errors import TvssError
from tvss.limits import RateLimit

LINES_PER_SECOND = 0.2
LINE_BURST = 30
MAX_LINE = 400
_DAEMON_FACILITY = 3 << 3


class Level(IntEnum):
    """Syslog's severities."""

    ERROR = 3
    WARNING = 4
    NOTICE = 5
    INFO = 6


def printable(text: str) -> str:
    """Text from outside, made unable to forge a log line or steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text[:MAX_LINE])


def _send_to_syslog(path: str, level: Level, tag: str, text: str) -> bool:
    """Never waits, as syslog(3) would for a stalled log daemon."""
    line = f"<{_DAEMON_FACILITY | level}>{time.strftime('%b %e %H:%M:%S')} {tag}[{os.getpid()}]: {text}"
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as syslog:
            syslog.sendto(line.encode(), socket.MSG_DONTWAIT, path)
    except OSError:
        return False
    return True


class Log:
    """Writes a bounded number of lines, and remembers what is wrong now."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._syslog = os.environ.get("TVSS_SYSLOG")
        self._lock = threading.Lock()
        self._limit = RateLimit(LINES_PER_SECOND, LINE_BURST)
        self._left_out = 0
        self._problems: dict[str, str] = {}

    @property
    def problems(self) -> dict[str, str]:
        return dict(self._problems)

    def info(self, text: str) -> None:
        self._write(Level.INFO, text)

    def warning(self, text: str) -> None:
        """Something was lost or is amiss, and the box carries on."""
        self._write(Level.WARNING, text)

    def error(self, text: str) -> None:
        """The box cannot do its job."""
        self._write(Level.ERROR, text)

    def problem(self, subject: str, text: str | None, level: Level = Level.WARNING) -> None:
        """Sets what is wrong with one subject, or None for nothing. Only a change is logged."""
        if text is None:
            if self._problems.pop(subject, None) is not None:
                self._write(Level.NOTICE, f"{subject}: working again")
        elif self._problems.get(subject) != printable(text):
            self._problems[subject] = printable(text)
            self._write(level, f"{subject}: {text}")

    def attempt(self, subject: str, action: Callable[[], None]) -> None:
        """Does something that may fail for a while, such as a write, and keeps its problem up to date."""
        try:
            action()
        except TvssError as error:
            self.problem(subject, str(error))
        else:
            self.problem(subject, None)

    def _write(self, level: Level, text: str) -> None:
        with self._lock:
            if not self._limit.allow(time.monotonic()):
                self._left_out += 1
                return
            left_out = f" ({self._left_out} earlier lines left out)" if self._left_out else ""
            self._left_out = 0
        line = printable(text) + left_out
        if self._syslog and _send_to_syslog(self._syslog, level, self._name.replace(" ", "-"), line):
            return
        with suppress(OSError):  # a full disk or a closed pipe must not stop the radio
            sys.stderr.write(f"{self._name}: {line}\n")
            sys.stderr.flush()

"""A real daemon to measure, and the process figures that the kernel keeps of it."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tvss.client import Client, NoDaemonError
from tvss.errors import TvssError

TIMEOUT = 60.0


def cpu_seconds(pid: int) -> float:
    """Of all its threads, in the kernel and out of it."""
    return time.clock_gettime(~pid << 3 | 2)  # how Linux names another process's CPU clock


def memory_mib(pid: int, field: str) -> float:
    """VmRSS is what is resident now, and VmHWM the most that ever was."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


class Subject:
    def __init__(self, role: str, config: str, interface: str) -> None:
        command = [sys.executable, "-m", "tvss", role, "--config", config, "--interface", interface]
        self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        self._client = Client.from_config(config, TIMEOUT)
        self.pid = self._process.pid

    def __enter__(self) -> Subject:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()
        self._process.terminate()
        self._process.communicate()

    def wait_until(
        self, holds: Callable[[dict[str, Any]], object], timeout: float = TIMEOUT
    ) -> dict[str, Any]:
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            if self._process.poll() is not None:
                raise TvssError(f"the daemon stopped: {self._process.communicate()[1].strip()}")
            with suppress(NoDaemonError):
                if holds(status := self._client.status()):
                    return status
            time.sleep(0.1)
        raise TvssError("the daemon never became ready: is the link up?")

"""A real daemon, its status and the kernel's figures of it: for `tvss bench`, and the lab's harness."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from tvss.client import Client, NoDaemonError
from tvss.errors import TvssError

TIMEOUT = 60.0  # seconds; only a fault should ever use it up

T = TypeVar("T")
P = TypeVar("P", bound="DaemonProcess")


def wait_for(what: str, probe: Callable[[], T | None], timeout: float = TIMEOUT, pause: float = 0.01) -> T:
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + timeout
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TvssError(f"gave up waiting for {what}")
        time.sleep(pause)
    return value


class DaemonProcess:
    """One `tvss rsu` or `tvss obu`. Its log is kept beside its config, through every restart."""

    def __init__(self, role: str, config: str, interface: str) -> None:
        self.role = role
        self.interface = interface
        self.python: Sequence[str] = (
            sys.executable,
        )  # the words that start an interpreter with `tvss` in it
        self.client = Client.from_config(config, TIMEOUT)
        self.process: subprocess.Popen[bytes] | None = None
        self._config = config
        self._log = os.path.splitext(config)[0] + ".log"
        self.name = os.path.splitext(os.path.basename(config))[0]

    def __enter__(self: P) -> P:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        if self.process is None:
            raise TvssError(f"{self.name} is not running")
        return self.process.pid

    def command(self, *words: object) -> list[str]:
        """A `tvss` command line for this box."""
        return [*self.python, "-m", "tvss", *map(str, words), "--config", self._config]

    def start(
        self: P, prefix: Sequence[str] = (), env: Mapping[str, str] | None = None, wait: bool = True
    ) -> P:
        """`prefix` is a command that executes the daemon in its own place, such as `nsenter`."""
        if self.process is not None and self.process.poll() is None:
            raise TvssError(f"{self.name} is running already")
        command = [*prefix, *self.command(self.role, "--interface", self.interface)]
        with open(self._log, "ab") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=env
            )
        if wait:
            try:
                self.wait_until("its control socket", bool)
            except BaseException:
                self.stop(kill=True)
                raise
        return self

    def wait_until(
        self, what: str, holds: Callable[[dict[str, Any]], object], timeout: float = TIMEOUT
    ) -> dict[str, Any]:
        """The first status for which `holds` is true, once the daemon has also stored what led to it."""

        def probe() -> dict[str, Any] | None:
            if self.process is None or self.process.poll() is not None:
                with open(self._log, errors="replace") as log:
                    raise TvssError(f"{self.name} is not running: {log.read()[-2000:].strip()}")
            try:
                status = self.client.status()
            except NoDaemonError:
                return None
            return status if holds(status) else None

        status = wait_for(f"{self.name}: {what}", probe, timeout, pause=0.02)
        # A call is answered before the turn that handles the frames read with it, and the next one after.
        with suppress(NoDaemonError):
            self.client.status()
        return status

    def stop(self, kill: bool = False) -> int | None:
        """Returns its exit status."""
        self.client.close()
        if self.process is None:
            return None
        process, self.process = self.process, None
        if not kill:
            process.terminate()
            try:
                return process.wait(TIMEOUT / 4)
            except subprocess.TimeoutExpired:
                pass
        process.kill()
        return process.wait()


def children(pid: int) -> list[int]:
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError), open(f"/proc/{name}/stat") as stat:
            if int(stat.read().rpartition(")")[2].split()[1]) == pid:
                found.append(int(name))
    return found


def cpu_seconds(pid: int) -> float:
    """Of all its threads and helpers, in the kernel and out of it."""
    # This is how Linux names another process's CPU clock.
    seconds = time.clock_gettime(~pid << 3 | 2)
    for child in children(pid):
        with suppress(OSError):  # it has just ended
            seconds += time.clock_gettime(~child << 3 | 2)
    return seconds


def memory_mib(pid: int, field: str) -> float:
    """VmRSS is what is resident now, and VmHWM its peak. Pages shared with a helper count once."""
    own = sum(_mib(child, "smaps", "Private_") for child in children(pid))
    return _mib(pid, "status", field) + own


def _mib(pid: int, file: str, field: str) -> float:
    path = f"/proc/{pid}/{file}"
    if not os.path.exists(path):  # a small kernel keeps no smaps, and then shared pages count twice
        return _mib(pid, "status", "RssAnon")
    with open(path) as lines:
        return sum(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024

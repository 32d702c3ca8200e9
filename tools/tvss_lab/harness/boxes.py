"""Real daemon processes, for the demo, the benchmarks and the tests."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from tvss.client import Client, NoDaemonError
from tvss.errors import TvssError

TIMEOUT = 60.0  # seconds; only a fault should ever use it up

T = TypeVar("T")


def wait_for(what: str, probe: Callable[[], T | None], timeout: float = TIMEOUT, pause: float = 0.01) -> T:
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + timeout
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TvssError(f"gave up waiting for {what}")
        time.sleep(pause)
    return value


class Box:
    """One `tvss rsu` or `tvss obu`. Its log is kept beside its config, through every restart."""

    def __init__(self, role: str, config: str | Path, interface: str) -> None:
        self.role = role
        self.config = Path(config)
        self.interface = interface
        self.log = self.config.with_suffix(".log")
        self.client = Client.from_config(str(config), TIMEOUT)
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Box:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(
        self, prefix: Sequence[str] = (), env: Mapping[str, str] | None = None, wait: bool = True
    ) -> Box:
        """`prefix` is a command that executes the daemon in its own place, such as `nsenter`."""
        if self.process is not None and self.process.poll() is None:
            raise TvssError(f"{self.config.stem} is running already")
        command = [*prefix, sys.executable, "-m", "tvss", self.role, "--config", str(self.config)]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*command, "--interface", self.interface],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=env,
            )
        if wait:
            self.wait_until("its control socket", bool)
        return self

    def wait_until(
        self, what: str, holds: Callable[[dict[str, Any]], object], timeout: float = TIMEOUT
    ) -> dict[str, Any]:
        """The first status for which `holds` is true."""

        def probe() -> dict[str, Any] | None:
            if self.process is None or self.process.poll() is not None:
                raise TvssError(f"{self.config.stem} is not running: {self.log.read_text()[-2000:]}")
            try:
                status = self.client.status()
            except NoDaemonError:
                return None
            return status if holds(status) else None

        return wait_for(f"{self.config.stem}: {what}", probe, timeout)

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

"""Real daemon processes, for the demo, the benchmarks and the tests."""

from __future__ import annotations

import socket
from pathlib import Path

from tvss.benchmark.process import TIMEOUT, DaemonProcess, wait_for

__all__ = ["TIMEOUT", "Box", "wait_for"]


class Box(DaemonProcess):
    """The firmware's own launcher, with its files as `Path`s, which a box's Python does without."""

    def __init__(self, role: str, config: str | Path, interface: str) -> None:
        super().__init__(role, str(config), interface)
        self.config = Path(config)
        self.log = Path(self._log)


def free_port() -> int:
    """On loopback, for a box that must be told its port before it starts."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])

"""Real daemon processes, for the demo, the benchmarks and the tests."""

from __future__ import annotations

from pathlib import Path

from tvss.benchmark.process import TIMEOUT, DaemonProcess, wait_for

__all__ = ["TIMEOUT", "Box", "wait_for"]


class Box(DaemonProcess):
    """The firmware's own launcher, with its files as `Path`s, which a box's Python does without."""

    def __init__(self, role: str, config: str | Path, interface: str) -> None:
        super().__init__(role, str(config), interface)
        self.config = Path(config)
        self.log = Path(self._log)

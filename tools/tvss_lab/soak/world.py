"""The harness's world, under the names that its callers still use."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from tvss_lab.harness import world


class World(world.World):
    def __init__(self, directory: Path) -> None:
        super().__init__(directory)
        self.directory = directory
        self.set_up()
        self.backend.database = self.backend.core.database  # type: ignore[attr-defined]
        self.revoked_vehicles = self.revoked_names

    def run(self, server: str, *words: object) -> Any:
        return getattr(self, server).run(*words)

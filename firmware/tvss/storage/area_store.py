"""The square of the map that an OBU was last in. Each replaces the one before, so no journey is kept."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from tvss.pki.region import Position
from tvss.storage.files import load_or_set_aside, save_document
from tvss.wire.cbor import field

_KIND = "area"


def load_area(state_dir: str, log: Callable[[str], None]) -> Position | None:
    def build(document: dict[str, Any]) -> Position:
        return Position(*(field(document, name, int) for name in Position._fields))

    return load_or_set_aside(os.path.join(state_dir, _KIND), _KIND, build, log)


def save_area(state_dir: str, centre: Position) -> None:
    save_document(os.path.join(state_dir, _KIND), _KIND, centre._asdict())

"""The CA's notices of revoked blanks, so that a box which restarts out of reach still refuses those."""

from __future__ import annotations

import os
from collections.abc import Callable

from tvss.storage.files import load_or_set_aside, remove_file, save_document
from tvss.wire.cbor import list_field

NAME = "revoked-blanks"


def load_notices(state_dir: str, log: Callable[[str], None]) -> list[bytes]:
    path = os.path.join(state_dir, NAME)
    return load_or_set_aside(path, NAME, lambda stored: list_field(stored, "notices", bytes), log) or []


def save_notices(state_dir: str, notices: list[bytes]) -> None:
    if notices:
        save_document(os.path.join(state_dir, NAME), NAME, {"notices": notices})
    else:
        remove_file(os.path.join(state_dir, NAME))

"""Unix socket addresses are limited to 107 bytes, and the folders that people choose are not."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

_MAX_ADDRESS = 107


@contextmanager
def short_address(path: str) -> Iterator[str]:
    if len(os.fsencode(path)) <= _MAX_ADDRESS:
        yield path
        return
    folder = os.open(os.path.dirname(path), os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{os.path.basename(path)}"
    finally:
        os.close(folder)

"""An OBU's spend history on disk.

A request must not wait for the disk, and must not leave before a restart would remember it. So its claims
are appended first, which reaches the kernel alone. The file is written whole, and synced, afterwards.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from struct import Struct

from tvss.obu.spend_history import Batch, Showing
from tvss.pki.region import Position
from tvss.storage import files
from tvss.storage.records import file_header, pack_record, read_records

NAME = "spend-history"

# The start of the EC's key; the token's window; the batch's RSU and window; the RSU's position; the time
_RECORD = Struct(">8sIIIiiI")


def load(state_dir: str, owner: bytes) -> list[Showing]:
    """An earlier enrolment's claims say nothing of this one's tokens."""
    path = os.path.join(state_dir, NAME)
    records = read_records(path, NAME, files.read_file(path, files.MAX_DOCUMENT) or b"")
    rows = (_RECORD.unpack(record) for record, _ in records if len(record) == _RECORD.size)
    return [
        Showing(window, Batch(rsu, shown_in), Position(*position), time)
        for key, window, rsu, shown_in, *position, time in rows
        if owner.startswith(key)
    ]


def append(state_dir: str, owner: bytes, showings: Iterable[Showing]) -> None:
    path, data = os.path.join(state_dir, NAME), _pack(owner, showings)
    if not os.path.exists(path):
        with files.failing_to("write", path):
            os.close(files.create_file(path))
        data = file_header(NAME) + data
    files.append_to(path, data, sync=False)


def save(state_dir: str, owner: bytes, showings: list[Showing]) -> None:
    path = os.path.join(state_dir, NAME)
    if showings:
        files.replace_file(path, file_header(NAME) + _pack(owner, showings))
    else:
        files.remove_file(path)


def _pack(owner: bytes, showings: Iterable[Showing]) -> bytes:
    return b"".join(
        pack_record(_RECORD.pack(owner, s.window, *s.batch, *s.position, s.time)) for s in showings
    )

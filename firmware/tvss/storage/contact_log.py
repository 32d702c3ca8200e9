"""The optional record of each contact with an RSU, one JSON object a line. It is a travel record."""

from __future__ import annotations

import json
import os

from tvss.errors import TvssError
from tvss.events import ContactEnded
from tvss.storage.files import explain

VERSION = 1
MAX_SIZE = 4 << 20  # then it becomes FILE.1, and the one before that goes


def append_contact(path: str, contact: ContactEnded) -> None:
    fields = {name: round(v, 4) if isinstance(v, float) else v for name, v in contact._asdict().items()}
    line = json.dumps({"version": VERSION, **fields}).encode() + b"\n"
    try:
        if os.path.isfile(path) and os.path.getsize(path) > MAX_SIZE:
            os.replace(path, path + ".1")
        with open(path, "ab+", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            torn = file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
            file.write(b"\n" + line if torn else line)
    except OSError as error:
        raise TvssError(f"cannot write {path}: {explain(error)}") from None

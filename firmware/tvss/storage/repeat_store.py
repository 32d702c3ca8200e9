"""The messages that an RSU's gateway repeats. Each is a file, so `tvss stored` can remove one at any time."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from tvss.pki.hashes import sha256
from tvss.storage.files import failing_to, load_or_set_aside, remove_file, save_document, sync_path
from tvss.wire.cbor import field, optional_field

KIND = "stored-messages"

_ID = re.compile(r"[0-9a-f]{12}")


class Schedule(NamedTuple):
    """When a message is on the air. Times are Unix seconds, and None sets no bound."""

    interval: float
    start: int | None
    stop: int | None

    def has_begun(self, now: float) -> bool:
        return self.start is None or self.start <= now

    def is_over(self, now: float) -> bool:
        return self.stop is not None and self.stop <= now


class StoredMessage(NamedTuple):
    """Its id comes from what it says, so a program that sends it again only changes its schedule."""

    psid: int
    payload: bytes
    schedule: Schedule

    @property
    def id(self) -> str:
        return sha256(self.psid.to_bytes(4, "big") + self.payload).hex()[:12]


class RepeatStore:
    """One folder in the state folder."""

    def __init__(self, state_dir: str, warn: Callable[[str], None]) -> None:
        self.folder = os.path.join(state_dir, KIND)
        self._warn = warn
        self._read: dict[str, tuple[tuple[int, int], StoredMessage]] = {}  # with the file's inode and time

    def messages(self) -> dict[str, StoredMessage]:
        """By id. Only files that have changed are read."""
        found = {}
        for id, version in self._versions().items():
            if id in self._read and self._read[id][0] == version:
                found[id] = self._read[id]
            elif message := load_or_set_aside(self._path(id), KIND, _build, self._warn):
                found[id] = version, message
        self._read = found
        return {id: message for id, (_, message) in found.items()}

    def save(self, message: StoredMessage) -> None:
        fields = {"psid": message.psid, "payload": message.payload, **message.schedule._asdict()}
        save_document(self._path(message.id), KIND, fields)
        self._read.pop(message.id, None)

    def remove(self, id: str) -> None:
        """For good: a power cut must not put a warning back on the air."""
        remove_file(self._path(id))
        with failing_to("write", self.folder):
            sync_path(self.folder)

    def _path(self, id: str) -> str:
        return os.path.join(self.folder, id)

    def _versions(self) -> dict[str, tuple[int, int]]:
        versions = {}
        with failing_to("read", self.folder):
            names = os.listdir(self.folder) if os.path.lexists(self.folder) else []
            for id in filter(_ID.fullmatch, sorted(names)):
                with suppress(FileNotFoundError):
                    status = os.stat(self._path(id))
                    versions[id] = status.st_ino, status.st_mtime_ns
        return versions


def _build(document: dict[str, Any]) -> StoredMessage:
    times = (optional_field(document, name, int) for name in ("start", "stop"))
    schedule = Schedule(field(document, "interval", float), *times)
    return StoredMessage(field(document, "psid", int), field(document, "payload", bytes), schedule)

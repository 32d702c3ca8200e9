"""What an RSU keeps of its backend's lists, so that a restart with the backend down loses none."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from tvss.revocation.pcrl import SignedLists
from tvss.storage.files import load_or_set_aside, remove_file, save_document
from tvss.storage.tbl_index_store import TblIndexStore
from tvss.storage.tbl_store import TblStore
from tvss.wire.cbor import field, list_field

T = TypeVar("T")


class RsuStore:
    """The files of an RSU's lists. A damaged one is set aside, since each can be fetched again."""

    def __init__(self, state_dir: str, log: Callable[[str], None]) -> None:
        self.tbl = TblStore(state_dir)
        self.tbl_indexes = TblIndexStore(state_dir)
        self._path = partial(os.path.join, state_dir)
        self._log = log

    def load_lists(self) -> SignedLists | None:
        def build(stored: dict[str, Any]) -> SignedLists:
            return SignedLists(
                field(stored, "pcrl", bytes), list_field({"parts": [], **stored}, "parts", bytes)
            )

        return load_or_set_aside(self._path("pcrl"), "pcrl", build, self._log)

    def save_lists(self, lists: SignedLists) -> None:
        save_document(self._path("pcrl"), "pcrl", {"pcrl": lists.whole, "parts": list(lists.parts)})

    def load_notice(self) -> bytes:
        return self._load("revoked-backends", "notice", bytes) or b""

    def save_notice(self, raw: bytes) -> None:
        save_document(self._path("revoked-backends"), "revoked-backends", {"notice": raw})

    def load_revoked(self) -> int | None:
        """The number that this RSU had when its backend said that it was revoked."""
        return self._load("revoked", "rsu", int)

    def save_revoked(self, number: int | None) -> None:
        if number is None:
            remove_file(self._path("revoked"))
        else:
            save_document(self._path("revoked"), "revoked", {"rsu": number})

    def load_synced_at(self) -> int:
        return self._load("last-sync", "time", int) or 0

    def forget_synced_at(self) -> None:
        remove_file(self._path("last-sync"))

    def save_synced_at(self, time: int) -> None:
        save_document(self._path("last-sync"), "last-sync", {"time": time})

    def _load(self, file: str, name: str, kind: type[T]) -> T | None:
        return load_or_set_aside(self._path(file), file, lambda held: field(held, name, kind), self._log)

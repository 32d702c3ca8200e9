"""What an RSU keeps of its backend's lists, so that a restart with the backend down loses none."""

from __future__ import annotations

import os
from collections.abc import Callable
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
        self._pcrl_path = os.path.join(state_dir, "pcrl")
        self._sync_path = os.path.join(state_dir, "last-sync")
        self._notice_path = os.path.join(state_dir, "revoked-backends")
        self._revoked_path = os.path.join(state_dir, "revoked")
        self._log = log

    def load_lists(self) -> SignedLists | None:
        def build(stored: dict[str, Any]) -> SignedLists:
            return SignedLists(
                field(stored, "pcrl", bytes), list_field({"parts": [], **stored}, "parts", bytes)
            )

        return load_or_set_aside(self._pcrl_path, "pcrl", build, self._log)

    def save_lists(self, lists: SignedLists) -> None:
        save_document(self._pcrl_path, "pcrl", {"pcrl": lists.whole, "parts": list(lists.parts)})

    def load_notice(self) -> bytes:
        return self._load(self._notice_path, "notice", bytes) or b""

    def save_notice(self, raw: bytes) -> None:
        save_document(self._notice_path, "revoked-backends", {"notice": raw})

    def load_revoked(self) -> int | None:
        """The number that this RSU had when its backend said that it was revoked."""
        return self._load(self._revoked_path, "rsu", int)

    def save_revoked(self, number: int | None) -> None:
        if number is None:
            remove_file(self._revoked_path)
        else:
            save_document(self._revoked_path, "revoked", {"rsu": number})

    def load_synced_at(self) -> int:
        return self._load(self._sync_path, "time", int) or 0

    def forget_synced_at(self) -> None:
        remove_file(self._sync_path)

    def save_synced_at(self, time: int) -> None:
        save_document(self._sync_path, "last-sync", {"time": time})

    def _load(self, path: str, name: str, kind: type[T]) -> T | None:
        return load_or_set_aside(
            path, os.path.basename(path), lambda held: field(held, name, kind), self._log
        )

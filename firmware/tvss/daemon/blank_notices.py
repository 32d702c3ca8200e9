"""Keeps either role's notices of revoked blanks on its disk."""

from __future__ import annotations

from contextlib import suppress

from tvss.component import Periodic
from tvss.errors import Refused
from tvss.host.log import Log
from tvss.pki.anchor import Anchor
from tvss.revocation.void_blanks import VoidBlanks
from tvss.storage.blank_notices import load_notices, save_notices


class StoredBlankNotices(Periodic):
    """Loads them at the start, and saves them when they change."""

    def __init__(self, held: VoidBlanks, anchor: Anchor, state_dir: str, log: Log) -> None:
        self._held = held
        self._state_dir = state_dir
        self._log = log
        self._stored = load_notices(state_dir, log.warning)
        for notice in self._stored:
            with suppress(Refused):  # it is another CA's
                held.take(notice, anchor, None)

    def tend(self) -> None:
        if self._held.notices != self._stored:
            self._log.attempt("notice storage", self._save)

    finish = tend

    def _save(self) -> None:
        save_notices(self._state_dir, self._held.notices)
        self._stored = self._held.notices

"""The PCRL broadcast: coded pieces, sent while anyone asks."""

from __future__ import annotations

from tvss.pki.crypto import SigningKey
from tvss.rsu.tuning import ROUNDS_BEFORE_NEW_LIST, SPARE_PIECES
from tvss.wire.coded_list import CodedList


class ListBroadcast:
    def __init__(self, rsu: int, key: SigningKey) -> None:
        self._rsu = rsu
        self._key = key
        self.current: CodedList | None = None
        self._newest: CodedList | None = None
        self._frames: dict[int, bytes] = {}  # coded and signed on first use
        self._turn = 0
        self._owed = 0
        self._sent_since_superseded = 0

    @property
    def wanted(self) -> bool:
        return self._owed > 0

    def offer(self, raw: bytes | None) -> None:
        """Takes the next list, or None for an empty one. The list on the air is first sent to its end."""
        self._newest = CodedList(raw) if raw else None
        self._change_over_if_idle()

    def on_query(self, digest: bytes) -> bool:
        """False if that is not the list on the air."""
        if self.current is None or digest != self.current.digest:
            return False
        needed = self.current.needed
        if self._sent_since_superseded < ROUNDS_BEFORE_NEW_LIST * needed:
            self._owed = needed + int(needed * SPARE_PIECES) + 1
        return True

    def next_frame(self) -> bytes:
        assert self.current is not None, "only while wanted"
        # Carrying on round the cycle gives a listener who missed some pieces new ones, not repeats.
        if self._turn not in self._frames:
            self._frames[self._turn] = self.current.piece(self._rsu, self._turn).encode(self._key)
        wsm = self._frames[self._turn]
        self._turn = (self._turn + 1) % self.current.cycle
        self._owed -= 1
        self._sent_since_superseded += self._newest is not self.current
        self._change_over_if_idle()
        return wsm

    def _change_over_if_idle(self) -> None:
        if not self._owed and self._newest is not self.current:
            self.current, self._frames = self._newest, {}
            self._turn = self._sent_since_superseded = 0

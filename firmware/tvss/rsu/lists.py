"""The revocation lists that an RSU holds: the TBL that it judges by, and the PCRL that it broadcasts."""

from __future__ import annotations

from typing import Any

from tvss.errors import Reason, Refused
from tvss.pki.crypto import SigningKey
from tvss.pki.pcrl import DIGEST_SIZE, Pcrl, Revocations
from tvss.rsu.blacklist import Blacklist
from tvss.rsu.broadcast import ListBroadcast
from tvss.station import Station
from tvss.wire.frames import Kind, ListQuery


class Lists:
    """Says what the lists can vouch for, and answers vehicles that ask for the PCRL."""

    def __init__(
        self, station: Station, number: int, key: SigningKey, max_look_ahead: int, stale_after: float
    ) -> None:
        self.blacklist = Blacklist(max_look_ahead)
        self.broadcast = ListBroadcast(number, key)
        self.synced_at = 0.0  # when the backend last vouched for the lists
        self.on_air = True  # false while the RSU sends no beacon
        self._station = station
        self._number = number
        self._stale_after = stale_after
        station.handlers[Kind.LIST_QUERY] = self._on_query

    @property
    def has_work(self) -> bool:
        return self.blacklist.has_work

    def work(self) -> None:
        """One short slice, between requests."""
        self.blacklist.work()

    def move_to(self, window: int) -> None:
        self.blacklist.move_to(window)

    def install_pcrl(self, raw: bytes, now: float | None) -> None:
        pcrl, verifier = Pcrl.read(raw, self._station.anchor, now), self._station.verifier
        verifier.revocations = Revocations()
        verifier.revocations.merge(pcrl)
        self.broadcast.offer(raw if pcrl.pcs or pcrl.rsus else None)

    def silenced_by(self, now: float) -> Reason | None:
        """Why the lists forbid this RSU to beacon and to issue."""
        return None

    def is_stale(self, now: float) -> bool:
        return now - self.synced_at > self._stale_after

    def windows_ahead(self, now: float) -> int:
        """How many windows after this one the TBL can vouch for."""
        if self.is_stale(now) or self.blacklist.first_window is None:
            return 0
        return max(0, self.blacklist.complete_through() - self._station.anchor.window(now))

    def announcement(self, window: int) -> tuple[bytes, int]:
        """The beacon's list digest and list size."""
        revoked = self._station.verifier.revocations
        live = any(listed >= window for listed in revoked.pcs) or bool(revoked.rsus)
        current = self.broadcast.current if live else None
        return (current.digest, current.size) if current else (bytes(DIGEST_SIZE), 0)

    def status(self, now: float) -> dict[str, Any]:
        started, window = self.blacklist.first_window is not None, self._station.anchor.window(now)
        return {
            "tbl": {
                "entries": len(self.blacklist),
                "complete": started and self.blacklist.complete_through() >= window,
                "age": max(0.0, now - self.synced_at) if self.synced_at else None,
                "stale": self.is_stale(now),
            }
        }

    def _on_query(self, body: bytes, now: float) -> None:
        query = ListQuery.parse(body)
        if not self.on_air or query.rsu != self._number or not self.broadcast.on_query(query.digest):
            raise Refused(Reason.OVERHEARD)

"""The revocation lists that an RSU holds: the TBL that it judges by, and the PCRL that it broadcasts."""

from __future__ import annotations

from math import inf
from typing import Any

from tvss.errors import Reason, Refused
from tvss.pki.crypto import SigningKey
from tvss.revocation.blacklist import Blacklist
from tvss.revocation.broadcast import Edition, ListBroadcast
from tvss.revocation.held import OWN_COPY
from tvss.revocation.pcrl import DIGEST_SIZE, SignedLists
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.station import Part, Station
from tvss.wire.frames import Kind, ListQuery, frame
from tvss.wire.list_frames import PartQuery

NOTICE_INTERVAL = 0.4  # seconds; a short pass still hears it


class Lists(Part):
    """Says what the lists can vouch for, and answers vehicles that ask for the PCRL."""

    def __init__(
        self, station: Station, number: int, key: SigningKey, max_look_ahead: int, stale_after: float
    ) -> None:
        self.blacklist = Blacklist(max_look_ahead)
        self.broadcast = ListBroadcast(number, key)
        self.synced_at = 0.0  # when the backend last vouched for the lists
        self.on_air = True  # false while the RSU sends no beacon
        self.revoked = False  # the backend has said that this RSU is
        self.notice = b""  # the CA's, of revoked backends
        self.newest: Edition | None = None
        self._notice_generation = 0
        self._station = station
        self._revocations = station.revocations
        self._number = number
        self._stale_after = stale_after
        station.handlers[Kind.LIST_QUERY] = self._on_query
        station.handlers[Kind.PART_QUERY] = self._on_part_query
        station.handlers[Kind.REVOKED_BACKENDS] = self._on_notice
        station.parts.append(self)

    @property
    def has_work(self) -> bool:
        return self.blacklist.has_work

    def work(self) -> None:
        """One short slice, between requests."""
        self.blacklist.work()

    def move_to(self, window: int) -> None:
        self.blacklist.move_to(window)

    def install(self, lists: SignedLists, now: float | None) -> None:
        """Puts a list from the backend on the air. Give no `now` for our own stored copy."""
        self.publish(Edition(lists, self._station.anchor, now))

    def publish(self, edition: Edition) -> None:
        for stream in edition.streams:
            self._revocations.check_backend(stream.signed.signer)
        self._revocations.clear_lists()
        self._revocations.add(edition.whole.signed, OWN_COPY)
        self.newest = edition
        self.broadcast.offer(edition)

    def take_notice(self, notice: RevokedBackends) -> None:
        """Drops a revoked backend's list, and passes the notice on from now on."""
        self._revocations.revoke_backends(notice)
        self.notice, self._notice_generation, self.due = notice.raw, notice.generation, -inf
        try:
            if self.newest:
                self._revocations.check_backend(self.newest.whole.signed.signer)
        except Refused:
            self.newest = None
            self.broadcast.withdraw()

    def poll(self, now: float) -> list[bytes]:
        """Unasked, since a vehicle that a stolen backend has set against this RSU would not ask it."""
        self.due = now + NOTICE_INTERVAL
        is_live = self.on_air and not self._station.anchor.is_retired(self._notice_generation, now)
        return [frame(Kind.REVOKED_BACKENDS, self.notice)] if is_live else []

    def restart_timers(self) -> None:
        self.due = -inf if self.notice else inf

    def can_issue(self, now: float) -> bool:
        """Whether every revoked token of this window would be refused."""
        blacklist = self.blacklist
        started = blacklist.first_window is not None
        return started and blacklist.complete_through() >= self._station.anchor.window(now)

    def is_stale(self, now: float) -> bool:
        return now - self.synced_at > self._stale_after

    def windows_ahead(self, now: float) -> int:
        """How many windows after this one the TBL can vouch for."""
        if self.is_stale(now) or self.blacklist.first_window is None:
            return 0
        return max(0, self.blacklist.complete_through() - self._station.anchor.window(now))

    def announcement(self, window: int) -> tuple[bytes, int, bool]:
        """The beacon's list digest and list size, and whether the list is also in parts."""
        current = self.broadcast.on_air(window)
        if current is None:
            return bytes(DIGEST_SIZE), 0, False
        return current.whole.coded.digest, current.whole.coded.size, bool(current.parts)

    def status(self, now: float) -> dict[str, Any]:
        return {
            "tbl": {
                "entries": len(self.blacklist),
                "complete": self.can_issue(now),
                "age": max(0.0, now - self.synced_at) if self.synced_at else None,
                "stale": self.is_stale(now),
            }
        }

    def _on_query(self, body: bytes, now: float) -> None:
        query = ListQuery.parse(body)
        if not self.on_air or query.rsu != self._number or not self.broadcast.on_query(query.digest, now):
            raise Refused(Reason.OVERHEARD)

    def _on_part_query(self, body: bytes, now: float) -> None:
        query = PartQuery.parse(body)
        if not self.on_air or query.rsu != self._number or not self.broadcast.on_part_query(query, now):
            raise Refused(Reason.OVERHEARD)

    def _on_notice(self, body: bytes, now: float) -> None:
        """From a neighbour. It reaches an RSU that still calls the stolen backend."""
        if body == self.notice:
            raise Refused(Reason.REPEAT)
        notice = RevokedBackends.read(body, self._station.anchor, now)
        if all(id in self._revocations.revoked_backends for id in notice.ids):
            raise Refused(Reason.REPEAT)
        self.take_notice(notice)

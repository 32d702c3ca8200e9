"""Signing each cell's list of revoked PCs and RSUs, whole and in parts, once for all the RSUs in it."""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from math import inf
from typing import Any

import sqlalchemy as sa
from prometheus_client import Counter

from tvss.limits import BoundedTable
from tvss.pki.certificates import RsuCertificate
from tvss.pki.region import Position
from tvss.revocation.parts import sign_parts
from tvss.revocation.pcrl import Pcrl, pcrl_digest
from tvss_backend import need
from tvss_backend.backend import Backend, View
from tvss_backend.service import KNOWN_RSUS, editions
from tvss_server.database import insert_new
from tvss_server.errors import Unavailable

MAX_KEPT_BYTES = 256 << 20  # of signed lists
CHANGES_AT_A_GLANCE = 32  # more than these are left for a thread to go through
RETRY_SECONDS = 5  # after the database has failed to date a list


@dataclass
class Cell:
    """What the RSUs in one cell have in common."""

    whole: bytes
    digest: bytes
    parts: list[bytes]
    part_digests: list[bytes]
    entries: int
    basis: object  # the view's
    changes_seen: int  # how many of the view's it takes into account

    @property
    def size(self) -> int:
        return 1000 + len(self.whole) + sum(map(len, self.parts))


class Publisher:
    """Vehicles download a list again whenever its bytes change, so they change only with its content."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._lock = threading.Lock()
        self._cells: dict[Position, Cell] = {}
        self._kept_bytes = 0
        self._dates: BoundedTable[bytes, int] = BoundedTable(KNOWN_RSUS)
        self._failed_at = -inf
        self._left_out = Counter(
            "tvss_backend_pcrl_left_out", "Entries that a list had no room for", registry=backend.registry
        )

    def newer(
        self, view: View, rsu: RsuCertificate, whole: bytes, parts: list[bytes] | None
    ) -> dict[str, Any]:
        return self.newer_than(self.make(view, need.cell_of(rsu.position)), rsu, whole, parts)

    def newer_than(
        self, cell: Cell, rsu: RsuCertificate, whole: bytes, parts: list[bytes] | None
    ) -> dict[str, Any]:
        """The answer's fields for an RSU that holds these digests. A 0.1.0 RSU knows nothing of parts."""
        news: dict[str, Any] = {}
        if whole != cell.digest and (whole or cell.parts):  # an empty list is only for replacing another
            news["pcrl"] = cell.whole
            self._backend.contacts.note_list(rsu.number, cell.entries)
        if parts is not None and (news or parts != cell.part_digests):
            news["parts"] = [
                digest if digest in parts else raw for digest, raw in zip(cell.part_digests, cell.parts)
            ]
        return news

    def ready(self, view: View, place: Position, changes_at_most: float = CHANGES_AT_A_GLANCE) -> Cell | None:
        """The cell as it was last made, unless a PC within its reach has been listed since."""
        cell = self._cells.get(place)
        if cell is None or cell.basis is not view.basis:
            return None
        if cell.changes_seen < len(view.changes):
            if len(view.changes) - cell.changes_seen > changes_at_most:
                return None
            if any(need.reaches(view, area, place) for area in view.changes[cell.changes_seen :]):
                return None
            cell.changes_seen = len(view.changes)
        return cell

    def make(self, view: View, place: Position) -> Cell:
        if cell := self.ready(view, place, inf):
            return cell
        key, certificate = self._backend.keys.signing, view.certificate
        tiers, revoked, left_out = need.content(view, place)
        self._left_out.inc(left_out)
        pcrl = Pcrl.of(0, sorted(pc for tier in tiers for pc in tier), revoked)
        issued = self._date(view, sha256(certificate.raw + repr(pcrl).encode()).digest())
        whole = pcrl._replace(issued=issued).sign(key, certificate)
        parts, entries = sign_parts(tiers, revoked, key, certificate), sum(map(len, tiers)) + len(revoked)
        digests = list(map(pcrl_digest, parts))
        cell = Cell(whole, pcrl_digest(whole), parts, digests, entries, view.basis, len(view.changes))
        self._keep(place, cell)
        return cell

    def _keep(self, place: Position, cell: Cell) -> None:
        with self._lock:
            replaced = self._cells.pop(place, None)
            self._cells[place] = cell
            self._kept_bytes += cell.size - (replaced.size if replaced else 0)
            while self._kept_bytes > MAX_KEPT_BYTES:
                self._kept_bytes -= self._cells.pop(next(iter(self._cells))).size

    def _date(self, view: View, fingerprint: bytes) -> int:
        """When this content was first signed, so that every copy signs the very same bytes."""
        issued = self._dates.get(fingerprint)
        if issued is None and time.monotonic() - self._failed_at > RETRY_SECONDS:
            with suppress(Unavailable):
                issued = self._stored_date(fingerprint)
            if issued is None:
                self._failed_at = time.monotonic()
        if issued is None:  # copies that cannot write agree on this
            issued = view.anchor.start_of(view.oldest_window)
        with self._lock:
            self._dates.put(fingerprint, issued)
        return issued

    def _stored_date(self, fingerprint: bytes) -> int | None:
        database, query = (
            self._backend.database,
            sa.select(editions.c.issued).filter_by(fingerprint=fingerprint),
        )
        with database.read() as connection:
            issued: int | None = connection.scalar(query)
        if issued is None:
            with database.write(exclusive=False) as connection:
                insert_new(
                    connection, editions, [{"fingerprint": fingerprint, "issued": int(self._backend.clock())}]
                )
                issued = connection.scalar(query)
        return issued

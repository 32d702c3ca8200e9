"""Signing each RSU's own list of revoked PCs and RSUs, whole and in parts."""

from __future__ import annotations

from hashlib import sha256
from typing import Any, NamedTuple

import sqlalchemy as sa
from prometheus_client import Counter

from tvss.limits import BoundedTable
from tvss.pki.certificates import RsuCertificate
from tvss.pki.region import Position
from tvss.revocation.parts import sign_parts
from tvss.revocation.pcrl import Pcrl, SignedLists, pcrl_digest
from tvss_backend import need
from tvss_backend.backend import Backend, View
from tvss_backend.service import KNOWN_RSUS, rsus

KNOWN_CELLS = 32


class _Cell(NamedTuple):
    """What the RSUs in one cell have in common."""

    pcrl: Pcrl  # undated
    fingerprint: bytes
    parts: list[bytes]


class _Cache:
    """What has been worked out for one view."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.cells: BoundedTable[Position, _Cell] = BoundedTable(KNOWN_CELLS)
        self.digests: BoundedTable[int, tuple[bytes, list[bytes]]] = BoundedTable(KNOWN_RSUS)


class Publisher:
    """Vehicles download a list again whenever its bytes change, so they change only with its content."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._cache = _Cache(backend.view)
        self._left_out = Counter(
            "tvss_backend_pcrl_left_out", "Entries that a list had no room for", registry=backend.registry
        )

    def newer(
        self, view: View, rsu: RsuCertificate, whole: bytes, parts: list[bytes] | None
    ) -> dict[str, Any]:
        """The answer's fields for an RSU that holds these digests. A 0.1.0 RSU knows nothing of parts."""
        cache = self._cache = self._cache if self._cache.view is view else _Cache(view)
        known = cache.digests.get(rsu.number)
        if known and known[0] == whole and parts in (None, known[1]):
            return {}
        lists = self._lists(cache, rsu, even_if_empty=bool(whole))
        digests = (pcrl_digest(lists.whole) if lists.whole else b"", list(map(pcrl_digest, lists.parts)))
        cache.digests.put(rsu.number, digests)
        news: dict[str, Any] = {} if digests[0] == whole else {"pcrl": lists.whole}
        if parts is not None and (news or parts != digests[1]):
            news["parts"] = [
                digest if digest in parts else raw for digest, raw in zip(digests[1], lists.parts)
            ]
        return news

    def _lists(self, cache: _Cache, rsu: RsuCertificate, even_if_empty: bool) -> SignedLists:
        key, certificate, place = (
            self._backend.keys.signing,
            cache.view.certificate,
            need.cell_of(rsu.position),
        )
        cell = cache.cells.get(place)
        if cell is None:
            tiers, revoked, left_out = need.content(cache.view, place)
            self._left_out.inc(left_out)
            pcrl = Pcrl.of(0, sorted(pc for tier in tiers for pc in tier), revoked)
            fingerprint = sha256(certificate.raw + repr(pcrl).encode()).digest()
            cell = _Cell(pcrl, fingerprint, sign_parts(tiers, revoked, key, certificate))
            cache.cells.put(place, cell)
        if not (even_if_empty or cell.parts):
            return SignedLists(b"")
        return SignedLists(
            cell.pcrl._replace(issued=self._issued(rsu, cell)).sign(key, certificate), cell.parts
        )

    def _issued(self, rsu: RsuCertificate, cell: _Cell) -> int:
        this, now = rsus.c.number == rsu.number, int(self._backend.clock())
        query = sa.select(rsus.c.pcrl_issued).where(this, rsus.c.pcrl_content == cell.fingerprint)
        with self._backend.database.read() as connection:
            issued: int | None = connection.scalar(query)
        if issued is None:
            changed = rsus.update().where(this, rsus.c.pcrl_content.is_distinct_from(cell.fingerprint))
            size = sum(map(len, cell.pcrl.pcs.values())) + len(cell.pcrl.rsus)
            with self._backend.database.write(exclusive=False) as connection:
                connection.execute(
                    changed.values(pcrl_content=cell.fingerprint, pcrl_issued=now, list_size=size)
                )
                issued = connection.scalar(query)
        return issued or now

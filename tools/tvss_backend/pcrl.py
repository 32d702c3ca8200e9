"""Each RSU's own list of revoked PCs and RSUs."""

from __future__ import annotations

from hashlib import sha256
from heapq import nlargest

import sqlalchemy as sa
from prometheus_client import Counter

from tvss.limits import BoundedTable
from tvss.pki.certificates import RsuCertificate
from tvss.pki.pcrl import MAX_PCS, MAX_RSUS, MAX_WINDOWS, Pcrl, pcrl_digest
from tvss.pki.region import RADIO_RANGE, Position, area_radius, distance
from tvss_backend.backend import Backend, View
from tvss_backend.roster import KNOWN_RSUS
from tvss_backend.service import rsus


def content(view: View, here: Position) -> tuple[Pcrl, int]:
    """The list, undated, and how many entries it had no room for.

    It holds a PC if a vehicle that leaves here when the PC is issued could hear it before it expires:
    each of the two can drive the radius of the PC's area. The latest and furthest give way.
    """
    near = []
    for (centre, reach), entries in view.areas.items():
        away = distance(here, centre)
        if away <= 2 * area_radius(reach, view.anchor.window_seconds) + RADIO_RANGE:
            near += [(window, away, entry) for window, entry in entries]
    ordered = list(dict.fromkeys((window, entry) for window, _, entry in sorted(near)))
    pcs: dict[int, list[bytes]] = {}
    for window, entry in ordered[:MAX_PCS]:
        if window in pcs or len(pcs) < MAX_WINDOWS:
            pcs.setdefault(window, []).append(entry)
    revoked = nlargest(MAX_RSUS, view.listed_rsus.items(), key=lambda entry: entry[::-1])
    left_out = len(ordered) - sum(map(len, pcs.values())) + len(view.listed_rsus) - len(revoked)
    return Pcrl(0, {window: sorted(ids) for window, ids in pcs.items()}, dict(revoked)), left_out


class Publisher:
    """Vehicles download a list again whenever its bytes change, so they change only with its content."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._view = backend.view
        self._digests: BoundedTable[int, bytes] = BoundedTable(KNOWN_RSUS)  # for `_view` alone
        self._left_out = Counter(
            "tvss_backend_pcrl_left_out", "Entries that a list had no room for", registry=backend.registry
        )

    def newer(self, view: View, rsu: RsuCertificate, held: bytes) -> bytes | None:
        """The RSU's list, unless it holds just that one, or holds none and needs none."""
        if view is not self._view:
            self._view, self._digests = view, BoundedTable(KNOWN_RSUS)
        digests = self._digests
        if digests.get(rsu.number) == held:
            return None
        pcrl, left_out = content(view, rsu.position)
        self._left_out.inc(left_out)
        raw = None
        if held or pcrl.pcs or pcrl.rsus:
            issued = self._issued(rsu, sha256(view.certificate.raw + repr(pcrl).encode()).digest())
            raw = pcrl._replace(issued=issued).sign(self._backend.keys.signing, view.certificate)
        digest = pcrl_digest(raw) if raw else b""
        if view is self._view:
            digests.put(rsu.number, digest)
        return None if digest == held else raw

    def _issued(self, rsu: RsuCertificate, fingerprint: bytes) -> int:
        this, now = rsus.c.number == rsu.number, int(self._backend.clock())
        query = sa.select(rsus.c.pcrl_issued).where(this, rsus.c.pcrl_content == fingerprint)
        with self._backend.database.read() as connection:
            issued: int | None = connection.scalar(query)
        if issued is None:
            changed = rsus.update().where(this, rsus.c.pcrl_content.is_distinct_from(fingerprint))
            with self._backend.database.write(exclusive=False) as connection:
                connection.execute(changed.values(pcrl_content=fingerprint, pcrl_issued=now))
                issued = connection.scalar(query)
        return issued or now

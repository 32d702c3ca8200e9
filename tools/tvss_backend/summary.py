"""The counts, and the state of each RSU, as the commands, the console and the metrics show them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from tvss.config.settings import RsuSettings
from tvss.errors import TvssError
from tvss.pki.certificates import RsuCertificate
from tvss_backend.backend import Backend
from tvss_backend.service import cases, chains, reports, revoked_rsus, rsus
from tvss_server.database import count

SILENT_AFTER = 720  # seconds; an idle RSU calls every five minutes
STALE_AFTER = RsuSettings().stale_after  # an RSU does not tell us its own


def counts(backend: Backend) -> dict[str, int]:
    view = backend.refresh()
    is_silent = rsus.c.last_contact < int(backend.clock()) - SILENT_AFTER
    is_revoked = rsus.c.number.in_(sa.select(revoked_rsus.c.number))
    with backend.database.read() as connection:
        return {
            "rsus": count(connection, rsus),
            "silent_rsus": count(connection, rsus, is_silent, ~is_revoked),
            "flagged_rsus": count(connection, rsus, rsus.c.faults > 0, ~is_revoked),
            "revoked_rsus": len(view.revoked_rsus),
            "open_reports": count(connection, reports, reports.c.state == "open"),
            "pending_cases": count(connection, cases, cases.c.state.in_(("unconfirmed", "pending"))),
            "tbl_entries": count(connection, chains, chains.c.until >= view.oldest_window),
            "listed_pcs": len({entry for entries in view.areas.values() for entry in entries}),
        }


def rsu_rows(backend: Backend, flagged: bool = False, limit: int | None = None) -> list[dict[str, Any]]:
    """The longest silent come first."""
    view, now, rows = backend.refresh(), backend.clock(), []
    query = rsus.select().order_by(rsus.c.last_contact.nulls_first(), rsus.c.number).limit(limit)
    with backend.database.read() as connection:
        found = connection.execute(query.where(rsus.c.faults > 0) if flagged else query).all()
    for row in found:
        certificate = RsuCertificate(row.certificate)
        left, silence = certificate.not_after - now, now - (row.last_contact or 0)
        state = "revoked" if row.number in view.revoked_rsus else "active" if left > 0 else "expired"
        contact = "stale" if silence > STALE_AFTER else "silent" if silence > SILENT_AFTER else "online"
        latitude, longitude = certificate.position.degrees
        rows.append(
            {
                "number": row.number,
                "state": state,
                "last_contact": row.last_contact,
                "contact": contact,
                "latitude": latitude,
                "longitude": longitude,
                "list_size": row.list_size,
                "expires": certificate.not_after,
                # It should have renewed with a third of its time left.
                "expiring": 0 < left < (certificate.not_after - certificate.not_before) / 4,
                "faults": row.faults,
                "last_fault": row.last_fault,
            }
        )
    return rows


class Gauges(Collector):
    """Those counts for Prometheus, taken at each scrape."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[GaugeMetricFamily]:
        values = {"certificate_expiry_timestamp_seconds": self._backend.view.certificate.not_after}
        try:
            values |= {**counts(self._backend), "database_up": 1}
        except TvssError:
            values["database_up"] = 0
        for name, value in values.items():
            yield GaugeMetricFamily(f"tvss_backend_{name}", name.replace("_", " "), value)

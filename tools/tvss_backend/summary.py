"""The counts that `status` and the metrics both show."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from tvss.errors import TvssError
from tvss_backend.backend import Backend
from tvss_backend.service import cases, chains, reports, rsus
from tvss_server.database import count

SILENT_AFTER = 720  # seconds; an idle RSU calls every five minutes


def counts(backend: Backend) -> dict[str, int]:
    view = backend.refresh()
    with backend.database.read() as connection:
        return {
            "rsus": count(connection, rsus),
            "silent_rsus": count(connection, rsus, rsus.c.last_contact < int(backend.clock()) - SILENT_AFTER),
            "flagged_rsus": count(connection, rsus, rsus.c.faults > 0),
            "revoked_rsus": len(view.revoked_rsus),
            "open_reports": count(connection, reports, reports.c.state == "open"),
            "pending_cases": count(connection, cases, cases.c.state.in_(("unconfirmed", "pending"))),
            "tbl_entries": count(connection, chains, chains.c.until >= view.oldest_window),
            "listed_pcs": len({entry for entries in view.areas.values() for entry in entries}),
        }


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

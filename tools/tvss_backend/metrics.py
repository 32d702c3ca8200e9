"""The counts and each RSU's state, for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from tvss.errors import TvssError
from tvss_backend import fleet, summary
from tvss_backend.backend import Backend

# Each metric of one RSU, and its field.
_FIGURES = {
    "last_contact_timestamp_seconds": "last_contact",
    "last_pc_timestamp_seconds": "last_pc",
    "uptime_seconds": "uptime",
    "spool_bytes": "spool",
    "channel_load_percent": "load",
}


class Gauges(Collector):
    """Takes them from the database at each scrape."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[GaugeMetricFamily]:
        values = {"certificate_expiry_timestamp_seconds": self._backend.view.certificate.not_after}
        try:
            rsus = fleet.rsu_rows(self._backend)
            values |= {**summary.counts(self._backend, rsus), "database_up": 1}
        except TvssError:
            rsus, values["database_up"] = [], 0
        for name, value in values.items():
            yield GaugeMetricFamily(f"tvss_backend_{name}", name.replace("_", " "), value)
        yield from _of_each(rsus)


def _of_each(rsus: Sequence[fleet.Rsu]) -> Iterator[GaugeMetricFamily]:
    def family(name: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"tvss_backend_rsu_{name}", name.replace("_", " "), labels=["rsu", *labels])

    info, conditions = family("info", "name", "release"), family("condition", "name", "condition")
    problems, figures = family("problem", "name", "problem"), {name: family(name) for name in _FIGURES}
    for rsu in rsus:
        number, name = str(rsu["number"]), rsu["name"] or str(rsu["number"])
        for condition in rsu["conditions"]:
            if fleet.CONDITIONS[condition].tone not in ("good", "off"):
                conditions.add_metric([number, name, condition], 1)
        if rsu["state"] in ("revoked", "retired"):
            continue
        info.add_metric([number, name, rsu["release"] or ""], 1)
        for subject in rsu["problems"] if "unhealthy" in rsu["conditions"] else ():
            problems.add_metric([number, name, subject], 1)
        for metric, field in _FIGURES.items():
            if rsu[field] is not None:
                figures[metric].add_metric([number], rsu[field])
    yield from (info, conditions, problems, *figures.values())

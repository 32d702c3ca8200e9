"""The counts that `status`, the console and the metrics show."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from tvss_backend.backend import Backend
from tvss_backend.cases import describe, is_under_way
from tvss_backend.fleet import Rsu
from tvss_backend.service import cases, chains, reports
from tvss_server.database import count

_COUNTED = ("flagged", "unhealthy", "idle", "outdated", "never_called", "retired")


def counts(backend: Backend, rsus: Sequence[Rsu]) -> dict[str, int]:
    view, conditions = backend.refresh(), Counter(name for rsu in rsus for name in rsu["conditions"])
    with backend.database.read() as connection:
        referred = connection.execute(cases.select().where(cases.c.state == "referred")).all()
        return {
            "rsus": sum(rsu["contact"] != "never_called" for rsu in rsus),
            "silent_rsus": conditions["silent"] + conditions["stale"],
            **{f"{name}_rsus": conditions[name] for name in _COUNTED},
            "revoked_rsus": len(view.revoked_rsus),
            "open_reports": count(connection, reports, reports.c.state == "open"),
            "pending_cases": count(
                connection, cases, cases.c.state.in_(("sealed", "unconfirmed", "pending"))
            ),
            "referred_cases": sum(is_under_way(describe(case)) for case in referred),
            "tbl_entries": count(connection, chains, chains.c.until >= view.oldest_window),
            "listed_pcs": len({(pc.window, pc.entry) for area in view.areas.values() for pc in area}),
        }

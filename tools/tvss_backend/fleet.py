"""The state of each RSU, as the commands, the console and the metrics all show it."""

from __future__ import annotations

import json
import re
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from tvss import __version__
from tvss.config.settings import RsuSettings
from tvss.pki.certificates import RsuCertificate
from tvss_backend import faults
from tvss_backend.backend import Backend, View
from tvss_backend.service import KNOWN_RSUS, poles, retired_rsus, rsus

SILENT_AFTER = 720  # seconds; an idle RSU calls every five minutes
STALE_AFTER = RsuSettings().stale_after  # an RSU does not tell us its own

Rsu = dict[str, Any]


class Condition(NamedTuple):
    """Something that can be true of an RSU."""

    tone: str  # bad, warn, note, good or off
    meaning: str


# The gravest first.
CONDITIONS = {
    "flagged": Condition("bad", "It has uploaded something false."),
    "still_calling": Condition("bad", "It is retired, and still calls. Revoke it unless you have the box."),
    "unhealthy": Condition("bad", "It reports a problem of its own."),
    "expired": Condition("bad", "Its certificate has expired."),
    "stale": Condition("bad", "It has not called for 6 hours, so it sells no PCs for later windows."),
    "silent": Condition("warn", "It has not called for 12 minutes."),
    "idle": Condition("warn", "It calls, but has long issued no PC. Suspect its antenna, or a closed road."),
    "expiring": Condition("warn", "Its certificate should have been renewed by now."),
    "never_called": Condition("warn", "It is enrolled at the CA, and has never called."),
    "outdated": Condition("note", "It runs an older release than this backend."),
    "online": Condition("good", "It has called in the last 12 minutes."),
    "revoked": Condition("off", "The CA has revoked it, and its PCs are void."),
    "retired": Condition("off", "It is out of service. The PCs that it issued stay good."),
}

_certificate = lru_cache(KNOWN_RSUS)(RsuCertificate)


def rsu_rows(backend: Backend) -> list[Rsu]:
    """Those that have called this backend, and those that have called none. The longest silent come first."""
    view, now = backend.refresh(), backend.clock()
    with backend.database.read() as connection:
        callers, enrolled, retired = (
            {row.number: row for row in connection.execute(table.select())}
            for table in (rsus, poles, retired_rsus)
        )
        flagged = faults.standing(connection)
    predecessors = {pole.successor: number for number, pole in enrolled.items()}
    rows = []
    heard = {number for number, caller in callers.items() if caller.last_contact is not None}
    awaited = {number for number, pole in enrolled.items() if not pole.has_called}
    for number in heard | awaited | flagged.keys():
        caller, pole, kinds = callers.get(number), enrolled.get(number), flagged.get(number, [])
        row = {
            "number": number,
            "name": pole and pole.name,
            **_standing(view, now, _certificate((caller or enrolled[number]).certificate), caller),
            **_health(caller),
            "faults": sum(kind["count"] for kind in kinds),
            "last_fault": kinds[0]["code"] if kinds else None,
            "fault_kinds": kinds,
            "enrolled": pole and pole.enrolled,
            "retired": retired[number].time if number in retired else None,
            "retired_by_ca": number in retired and retired[number].by_ca,
            "replaces": predecessors.get(number),
            "replaced_by": pole and pole.successor,
        }
        quiet_for = now - max(caller.last_pc or 0, caller.reporting_since or 0) if caller else 0
        row["conditions"] = _conditions(row, quiet_for > view.settings["idle_after"])
        rows.append(row)
    return sorted(rows, key=lambda row: (row["last_contact"] or 0, row["number"]))


def _standing(view: View, now: float, certificate: RsuCertificate, caller: sa.Row[Any] | None) -> Rsu:
    left, last_contact = certificate.not_after - now, caller.last_contact if caller else None
    if certificate.number in view.revoked_rsus:
        state = "revoked"
    else:
        state = "retired" if certificate.number in view.retired_rsus else "active" if left > 0 else "expired"
    if last_contact is None:
        contact = "never_called"
    else:
        silence = now - last_contact
        contact = "stale" if silence > STALE_AFTER else "silent" if silence > SILENT_AFTER else "online"
    latitude, longitude = certificate.position.degrees
    return {
        "state": state,
        "last_contact": last_contact,
        "contact": contact,
        "latitude": latitude,
        "longitude": longitude,
        "list_size": caller and caller.list_size,
        "expires": certificate.not_after,
        # It should have renewed with a third of its time left.
        "expiring": 0 < left < (certificate.not_after - certificate.not_before) / 4,
    }


def _health(caller: sa.Row[Any] | None) -> Rsu:
    """As it was when `reported`."""
    said = json.loads(caller.health) if caller and caller.health else {}
    return {
        **{name: said.get(name) for name in ("release", "uptime", "spool", "load")},
        "problems": said.get("problems", {}),
        "last_pc": caller.last_pc if caller and said else None,
        "reported": caller.reported if caller and said else None,
    }


@lru_cache(64)
def _is_outdated(release: str | None) -> bool:
    """Releases before 0.3.0 do not say which they are."""
    theirs, ours = ([int(n) for n in re.findall("[0-9]+", text or "")[:3]] for text in (release, __version__))
    return theirs < ours


def _conditions(row: Rsu, is_quiet: bool) -> list[str]:
    is_online = row["contact"] == "online"
    if row["state"] == "revoked":
        return ["revoked"]
    if row["state"] == "retired":
        # It may take a while to reach the pole and switch it off.
        holds = {
            "retired": True,
            "still_calling": is_online and row["last_contact"] > row["retired"] + STALE_AFTER,
        }
    else:
        holds = {
            row["state"]: True,
            row["contact"]: True,
            "expiring": row["expiring"],
            # What a silent RSU last said may be long past.
            "unhealthy": is_online and bool(row["problems"]),
            "idle": is_online and is_quiet and row["reported"] is not None,
            "outdated": row["last_contact"] is not None and _is_outdated(row["release"]),
        }
    holds["flagged"] = row["faults"] > 0
    return [name for name in CONDITIONS if holds.get(name)]

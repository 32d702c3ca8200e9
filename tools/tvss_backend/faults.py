"""What RSUs have done wrong. An RSU with a fault that nobody has cleared is flagged.

Each kind of fault has a total that only rises, and a mark up to which it has been cleared. So an operator
clears just the faults that they saw, however many have come since, and doing it twice changes nothing.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss.pki.certificates import RsuCertificate
from tvss_backend import roster
from tvss_backend.backend import Backend
from tvss_backend.service import faults, rsus
from tvss_server.database import insert_new, next_sequence, record, upsert

MEANINGS = {
    "malformed": "It uploaded a record that cannot be read. A failing disk does this.",
    "impossible_time": "It uploaded a redemption from a time when it could not have sold that token.",
    "another_rsu": "It uploaded a redemption in another RSU's name.",
    "pc_exceeds_issuer": "It issued a PC for a wider area than its certificate allows.",
    "bad_seal": "It uploaded a sealed record that does not open to what it claimed. Revoke it.",
    "token_forged": "It uploaded a token that the CA did not sign.",
    "pc_without_redemption": "It issued a reported PC, and has uploaded no redemption for it.",
    "forged_pc": "It made a PC up under the id of another vehicle's. Revoke it.",
    "keys_for_one_token": "It sold one token for more keys than an honest RSU does. Revoke it.",
    "unproven_clones": "It has sent hundreds of clones whose tokens the CA does not confirm. Revoke it.",
    "unrecorded": "Faults from before release 0.3.0, which kept only the last one's kind.",
}
_OTHERWISE = "It uploaded a record that an honest RSU would have refused, for this reason."

_STANDING = faults.c.total > faults.c.cleared


def meaning(code: str) -> str:
    return MEANINGS.get(code, _OTHERWISE)


def _of(number: int, code: str) -> sa.ColumnElement[bool]:
    return (faults.c.rsu == number) & (faults.c.code == code)


def flag(backend: Backend, connection: sa.Connection, rsu: RsuCertificate, code: str, times: int = 1) -> None:
    """Call it within an exclusive write."""
    now = backend.clock()
    insert_new(connection, rsus, [roster.row(rsu)])
    was = connection.execute(faults.select().where(_of(rsu.number, code))).first()
    total, cleared = (was.total, was.cleared) if was else (0, 0)
    row = {"total": total + times, "cleared": cleared, "sequence": next_sequence(connection, faults, now)}
    first = was.first if was and total > cleared else int(now)
    upsert(connection, faults, rsu=rsu.number, code=code, first=first, last=int(now), **row)


def retract(connection: sa.Connection, number: int, code: str) -> None:
    """Takes back one `flag` that has proved unfounded."""
    connection.execute(
        faults.update().where(_of(number, code), _STANDING).values(cleared=faults.c.cleared + 1)
    )


def standing(connection: sa.Connection, *only: sa.ColumnElement[bool]) -> dict[int, list[dict[str, Any]]]:
    """By RSU, the latest kind first."""
    found: dict[int, list[dict[str, Any]]] = {}
    for row in connection.execute(faults.select().where(_STANDING, *only).order_by(faults.c.sequence.desc())):
        kind = {"code": row.code, "count": row.total - row.cleared, "first": row.first, "last": row.last}
        found.setdefault(row.rsu, []).append({**kind, "total": row.total, "meaning": meaning(row.code)})
    return found


def unflag(backend: Backend, numbers: Iterable[int], actor: str, reason: str) -> list[dict[str, Any]]:
    """Clears every fault, of all of them or none. Returns what was cleared."""
    cleared = []
    with backend.database.write() as connection:
        for number in dict.fromkeys(numbers):
            if not (gone := _clear(backend, connection, number, None, actor, reason)):
                raise TvssError(f"RSU {number} is not flagged, so nothing was cleared; see `rsus --flagged`")
            cleared.append({"number": number, "faults": sum(gone.values()), "last_fault": next(iter(gone))})
    return cleared


def unflag_seen(backend: Backend, number: int, seen: Mapping[str, int], actor: str, reason: str) -> int:
    """`seen` has each code's `total` as it was shown. Returns how many faults were cleared."""
    with backend.database.write() as connection:
        return sum(_clear(backend, connection, number, seen, actor, reason).values())


def _clear(
    backend: Backend,
    connection: sa.Connection,
    number: int,
    seen: Mapping[str, int] | None,
    actor: str,
    reason: str,
) -> dict[str, int]:
    gone = {}
    for kind in standing(connection, faults.c.rsu == number).get(number, []):
        code, total = kind["code"], kind["total"]
        mark = total if seen is None else min(total, seen.get(code, 0))
        if (count := kind["count"] - (total - mark)) > 0:
            connection.execute(faults.update().where(_of(number, code)).values(cleared=mark))
            gone[code] = count
    if gone:
        latest, *earlier = gone
        kinds = "".join(f", {gone[code]} {code}" for code in earlier)
        subject = f"rsu {number}, faults: {sum(gone.values())}, the last {latest}{kinds}"
        record(connection, backend.clock(), actor, "unflag", subject, reason)
    return gone

"""The CA's list of RSUs, with their names, and the retirement of RSUs.

A retired RSU is out of service and under no suspicion. It is on no list, and its PCs stay good. We still take
its records, but give it nothing, so it falls silent and its certificate runs out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from tvss.errors import TvssError
from tvss.pki.certificates import RsuCertificate
from tvss.wire import cbor
from tvss_backend import roster
from tvss_backend.backend import Backend, lists_changed
from tvss_backend.service import poles, retired_rsus, rsus
from tvss_server import ca_api
from tvss_server.database import count, insert_new, record, upsert
from tvss_server.errors import Denied
from tvss_server.text import MAX_NAME

Document = Mapping[str, Any]


def follow(backend: Backend, call: Callable[[str, Document], Document], newest: int) -> bool:
    """Fetches the CA's changes up to its `newest`. Returns whether there may be more.

    The CA does not know which backend an RSU is meant for. So each says which RSUs have called it, and the
    others then stop waiting for those.
    """
    has_called = roster.has_called(poles.c.number)
    untold = sa.select(poles.c.number).where(~poles.c.has_called, has_called).limit(ca_api.MAX_POLES)
    with backend.database.read() as connection:
        after = connection.scalar(sa.select(sa.func.max(poles.c.ca_sequence))) or 0
        called = list(connection.scalars(untold))
    if newest <= after and not called:
        return False
    entries = cbor.list_field(call(ca_api.POLES, {"after": after, "called": called}), "entries", dict)
    with backend.database.write() as connection:
        for entry in entries:
            _take(backend, connection, entry)
        connection.execute(poles.update().where(poles.c.number.in_(called)).values(has_called=True))
    return bool(entries or called)


def _take(backend: Backend, connection: sa.Connection, entry: Document) -> None:
    certificate = RsuCertificate(cbor.field(entry, "certificate", bytes))
    number, sequence = certificate.number, cbor.field(entry, "sequence", int)
    if count(connection, poles, poles.c.number == number, poles.c.ca_sequence >= sequence):
        return  # another copy got there first
    row = {
        "name": cbor.field(entry, "name", str)[:MAX_NAME],
        "enrolled": cbor.field(entry, "enrolled", int),
        "has_called": cbor.field(entry, "has_called", bool),
        "successor": cbor.optional_field(entry, "successor", int),
    }
    upsert(connection, poles, number=number, ca_sequence=sequence, certificate=certificate.raw, **row)
    retired = cbor.optional_field(entry, "retired", int)
    if retired and not count(connection, retired_rsus, retired_rsus.c.number == number, retired_rsus.c.by_ca):
        upsert(connection, retired_rsus, number=number, time=retired, by_ca=True)
        record(connection, backend.clock(), "CA", "retire", f"rsu {number}", "")
        lists_changed(connection, backend.clock())


def retire(backend: Backend, numbers: Iterable[int], actor: str, reason: str) -> None:
    """At this backend alone, since a stolen one must not be able to end an RSU for good."""
    now = backend.clock()
    with backend.database.write() as connection:
        for number in numbers:
            if not any(count(connection, table, table.c.number == number) for table in (rsus, poles)):
                raise TvssError(f"no RSU has the number {number}, so nothing was retired; see `rsus`")
            if insert_new(connection, retired_rsus, [{"number": number, "time": int(now), "by_ca": False}]):
                record(connection, now, actor, "retire", f"rsu {number}", reason)
        lists_changed(connection, now)


def reinstate(backend: Backend, numbers: Iterable[int], actor: str, reason: str) -> None:
    with backend.database.write() as connection:
        for number in dict.fromkeys(numbers):
            this = retired_rsus.c.number == number
            by_ca = connection.scalar(sa.select(retired_rsus.c.by_ca).where(this))
            if by_ca is None:
                raise Denied(409, f"RSU {number} is not retired, so nothing was reinstated")
            if by_ca:
                raise Denied(409, f"the CA has retired RSU {number}, which is final; see `tvss-ca replace`")
            connection.execute(retired_rsus.delete().where(this))
            record(connection, backend.clock(), actor, "reinstate", f"rsu {number}", reason)
        lists_changed(connection, backend.clock())

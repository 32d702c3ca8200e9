"""RSUs: who may call, when each last did, and what each has done wrong."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa

from tvss.errors import Reason, Refused, TvssError
from tvss.limits import BoundedTable, RateLimit
from tvss.pki.certificates import RsuCertificate
from tvss_backend.backend import Backend
from tvss_backend.service import rsus
from tvss_server.database import insert_new, record, upsert
from tvss_server.errors import Denied

MAX_NUMBER = (1 << 32) - 1
KNOWN_RSUS = 65_536
CONTACT_SECONDS = 10  # how exact "last contact" is
# A channel carries about a thousand frames a second. The bursts let a full spool drain at once.
RECORDS_PER_SECOND, RECORD_BURST = 2000, 1_000_000
TOKEN_REQUESTS_PER_SECOND, TOKEN_REQUEST_BURST = 50, 1000


def _row(rsu: RsuCertificate) -> dict[str, object]:
    return {"number": rsu.number, "certificate": rsu.raw, "max_reach": rsu.max_reach}


def flag(connection: sa.Connection, rsu: RsuCertificate, fault: str, times: int = 1) -> None:
    insert_new(connection, rsus, [_row(rsu)])
    faulted = rsus.update().values(faults=rsus.c.faults + times, last_fault=fault)
    connection.execute(faulted.where(rsus.c.number == rsu.number))


def retract(connection: sa.Connection, number: int, fault: str) -> None:
    """Takes back one `flag` that has proved unfounded. An RSU with a later fault is left to the operator."""
    own = rsus.update().where(rsus.c.number == number, rsus.c.last_fault == fault)
    remaining = sa.case((rsus.c.faults > 1, rsus.c.last_fault))
    connection.execute(own.values(faults=rsus.c.faults - 1, last_fault=remaining))


def unflag(backend: Backend, numbers: Iterable[int], actor: str, reason: str) -> list[dict[str, Any]]:
    """All of them or none. The audit log keeps the faults, which are returned too."""
    cleared = []
    with backend.database.write() as connection:
        for number in dict.fromkeys(numbers):
            flagged = (rsus.c.number == number) & (rsus.c.faults > 0)
            was = connection.execute(
                sa.select(*rsus.c["number", "faults", "last_fault"]).where(flagged)
            ).first()
            if was is None:
                raise TvssError(f"RSU {number} is not flagged, so nothing was cleared; see `rsus --flagged`")
            connection.execute(rsus.update().where(flagged).values(faults=0, last_fault=None))
            subject = f"rsu {number}, faults: {was.faults}, the last {was.last_fault}"
            record(connection, backend.clock(), actor, "unflag", subject, reason)
            cleared.append(was._asdict())
    return cleared


class Allowance:
    """How much each RSU may ask of this copy."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst = rate, burst
        self._limits: BoundedTable[int, RateLimit] = BoundedTable(KNOWN_RSUS)
        self._lock = threading.Lock()

    def spend(self, rsu: RsuCertificate, amount: int, now: float) -> None:
        with self._lock:
            if rsu.number not in self._limits:
                self._limits.put(rsu.number, RateLimit(self._rate, self._burst))
            if not self._limits[rsu.number].ready(now):
                raise Denied(429, "this RSU sends more than a radio could have heard; try again later")
            self._limits[rsu.number].spend(amount)


class Roster:
    """Admits RSUs by their certificates, and notes their calls."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._signed: BoundedTable[bytes, RsuCertificate] = BoundedTable(KNOWN_RSUS)
        self._contacts: BoundedTable[bytes, float] = BoundedTable(KNOWN_RSUS)

    def signed(self, raw: bytes) -> RsuCertificate:
        """A certificate that one of the CA's keys has signed, at whatever time."""
        certificate = self._signed.get(raw)
        if certificate is None:
            certificate = RsuCertificate(raw)
            certificate.check_signature(self._backend.view.anchor)
            self._signed.put(raw, certificate)
        return certificate

    def admit(self, rsu: RsuCertificate, despite: tuple[Reason, ...] = ()) -> None:
        view = self._backend.view
        try:
            self.signed(rsu.raw)
            if rsu.number in view.revoked_rsus:
                raise Denied(403, "this RSU has been revoked")
            rsu.check_time(view.anchor, self._backend.clock())
        except Refused as refusal:
            if refusal.reason not in despite:
                raise Denied(401, f"the RSU's certificate is refused: {refusal}") from None

    def note_contact(self, rsu: RsuCertificate) -> None:
        now = self._backend.clock()
        if abs(now - self._contacts.get(rsu.raw, 0.0)) >= CONTACT_SECONDS:
            with self._backend.database.write(exclusive=False) as connection:
                upsert(connection, rsus, **_row(rsu), last_contact=int(now))
            self._contacts.put(rsu.raw, now)

"""Which RSUs may call, and how much each may ask."""

from __future__ import annotations

import threading
from collections.abc import Iterable

import sqlalchemy as sa

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable, RateLimit
from tvss.pki.certificates import RsuCertificate
from tvss.pki.redemption import Redemption
from tvss.pki.region import online_range
from tvss_backend import peers
from tvss_backend.backend import Backend
from tvss_backend.service import KNOWN_RSUS, rsus
from tvss_server.database import count, upsert
from tvss_server.errors import Denied

MAX_NUMBER = (1 << 32) - 1
# A channel carries about a thousand frames a second. The bursts let a full spool drain at once.
RECORDS_PER_SECOND, RECORD_BURST = 2000, 1_000_000
# Rubbish cannot be told from a sealed record, and so is kept. This is many times a motorway's day.
SEALED_PER_SECOND = 50
TOKEN_REQUESTS_PER_SECOND, TOKEN_REQUEST_BURST = 50, 1000

_KNOWN = sa.select(rsus.c.certificate, rsus.c.seals).where(rsus.c.number == sa.bindparam("number"))


def row(rsu: RsuCertificate) -> dict[str, object]:
    return {"number": rsu.number, "certificate": rsu.raw, "max_reach": rsu.max_reach}


def certificate_of(connection: sa.Connection, number: int) -> RsuCertificate | None:
    """None for an RSU that has never called us."""
    raw = connection.scalar(sa.select(rsus.c.certificate).where(rsus.c.number == number))
    return RsuCertificate(raw) if raw else None


def has_called(number: sa.ColumnElement[int]) -> sa.ColumnElement[bool]:
    """An RSU may be in the table only since we flagged it."""
    return sa.exists().where(rsus.c.number == number, rsus.c.last_contact.is_not(None))


def callers_among(connection: sa.Connection, numbers: Iterable[int]) -> set[int]:
    query = sa.select(rsus.c.number).where(rsus.c.number.in_(set(numbers)), rsus.c.last_contact.is_not(None))
    return set(connection.scalars(query))


def may_be_foreign(connection: sa.Connection, number: int) -> bool:
    """Whether an RSU's records may have gone to another backend, and none to us."""
    return peers.exist(connection) and not callers_among(connection, [number])


def may_be_sealed(connection: sa.Connection, issuer: RsuCertificate) -> bool:
    """Whether the redemption behind this issuer's PC may be. If not, the CA need not hear of that PC."""
    return issuer.is_blank or bool(count(connection, rsus, rsus.c.number == issuer.number, rsus.c.seals))


def leeway(backend: Backend, redemptions: Iterable[Redemption]) -> float:
    """How much nearer than their RSUs two of these may have been made, in metres. It is 0 on the radio."""
    numbers = {redemption.rsu.number for redemption in redemptions}
    with backend.database.read() as connection:
        online = count(connection, rsus, rsus.c.number.in_(numbers), rsus.c.serves_online)
    return min(2, online) * online_range(backend.view.anchor.window_seconds)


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
    """Admits RSUs by their certificates, and stores those."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._signed: BoundedTable[bytes, RsuCertificate] = BoundedTable(KNOWN_RSUS)
        self._entered: BoundedTable[int, bytes] = BoundedTable(KNOWN_RSUS)
        self._noted: BoundedTable[tuple[int, str], None] = BoundedTable(2 * KNOWN_RSUS)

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
            rsu.check_is_rsu()
            self.signed(rsu.raw)
            if rsu.number in view.revoked_rsus:
                raise Denied(403, "this RSU has been revoked")
            rsu.check_time(view.anchor, self._backend.clock())
        except Refused as refusal:
            if refusal.reason not in despite:
                raise Denied(401, f"the RSU's certificate is refused: {refusal}") from None

    def is_entered(self, rsu: RsuCertificate) -> bool:
        return self._entered.get(rsu.number) == rsu.raw

    def enter(self, rsu: RsuCertificate) -> None:
        """Stores a certificate that is new to the database, as at an RSU's first call and at each renewal."""
        with self._backend.database.read() as connection:
            known = connection.execute(_KNOWN, {"number": rsu.number}).first()
        if known and known.seals:
            self._noted.put((rsu.number, rsus.c.seals.name), None)
        if known is None or known.certificate != rsu.raw:
            with self._backend.database.write(exclusive=False) as connection:
                upsert(connection, rsus, **row(rsu))
        self._entered.put(rsu.number, rsu.raw)

    def is_noted(self, rsu: RsuCertificate, habit: sa.Column[bool]) -> bool:
        return (rsu.number, habit.name) in self._noted

    def note(self, rsu: RsuCertificate, habit: sa.Column[bool]) -> None:
        """It is never taken back, since what the RSU uploaded stays."""
        with self._backend.database.write(exclusive=False) as connection:
            connection.execute(rsus.update().where(rsus.c.number == rsu.number).values({habit: True}))
        self._noted.put((rsu.number, habit.name), None)

    def check_in_service(self, rsu: RsuCertificate) -> None:
        """An RSU of any release falls silent at a 403, until it gets another answer."""
        if rsu.number in self._backend.view.retired_rsus:
            raise Denied(403, "this RSU has been retired")

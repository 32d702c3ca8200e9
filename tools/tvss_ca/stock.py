"""Giving RSUs their opening keys and blanks, and voiding a revoked RSU's. No blank is recorded."""

from __future__ import annotations

import os
import threading

import sqlalchemy as sa

from tvss.limits import BoundedTable
from tvss.pki.blank import BLANK_REACH
from tvss.pki.certificates import FIRST_BLANK_NUMBER, RsuCertificate
from tvss.pki.revoked_blanks import MAX_NOTICES, SECRETS_PER_NOTICE
from tvss.pki.stock import BLANKS_PER_REPLY, Delivery, open_order
from tvss.wire.backhaul import MAX_PROOF_AGE
from tvss_ca.ca import Ca, Enrolment, Session
from tvss_ca.service import SERVICE, revocations
from tvss_server.errors import Denied

STOCKS = 1_000_000  # of one RSU for one epoch, whose count is remembered
ORDERS = 200_000  # remembered against replay: as many as a copy can answer before one goes stale


class Quotas:
    """How many blanks this copy has given each RSU. A copied order uses none of them up."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._given: BoundedTable[tuple[int, int], int] = BoundedTable(STOCKS)
        self._answered: BoundedTable[bytes, None] = BoundedTable(ORDERS)

    def grant(self, rsu: int, epoch: int, tag: bytes, asked: int, quota: int) -> int:
        with self._lock:
            if tag in self._answered:
                raise Denied(409, "the CA has answered this order already")
            self._answered.put(tag, None)
            given = self._given.get((rsu, epoch), 0)
            granted = max(0, min(asked, BLANKS_PER_REPLY, quota - given))
            if granted:
                self._given.put((rsu, epoch), given + granted)
            return granted


def deliver(ca: Ca, request: bytes, quotas: Quotas) -> tuple[bytes, int]:
    """The sealed reply, and how many blanks are in it. It has no past key, which a thief would want."""
    with ca.reading() as session:
        authority = session.authority
        order, tag, reply_key = open_order(authority.sealing_keys, request)
        enrolment = _entitled(session, order.rsu)
    rsu = RsuCertificate(enrolment.certificate)
    anchor, now = authority.anchor, session.now
    this_epoch = anchor.epoch(session.window)
    if abs(now - order.time) > MAX_PROOF_AGE:
        raise Denied(409, "the CA finds this order stale; check the RSU's clock")
    # An RSU's clock may be on the other side of an epoch's edge.
    is_due = this_epoch <= order.epoch <= this_epoch + 1
    # One that is retired still needs its keys, to upload what it has sold.
    is_due &= rsu.max_reach >= BLANK_REACH and enrolment.retired is None
    count = quotas.grant(rsu.number, order.epoch, tag, order.blanks * is_due, session.settings["blanks"])
    blanks = authority.blanks(rsu, order.epoch, count, os.urandom)
    return Delivery(authority.opening_keys(rsu.number, this_epoch), blanks).seal(reply_key, os.urandom), count


def _entitled(session: Session, presented: RsuCertificate) -> Enrolment:
    """Our records decide, and not the certificate."""
    enrolment = session.by_number(presented.number)
    if enrolment is None or (enrolment.role, enrolment.public) != ("rsu", presented.public):
        raise Denied(409, "the CA has no record of this RSU; have its enrolment request signed again")
    if enrolment.revoked is not None:
        raise Denied(403, "this RSU has been revoked")
    if session.now >= enrolment.expires:
        raise Denied(409, "this RSU's certificate has expired, and must be renewed first")
    return enrolment


def revoked_blanks(session: Session) -> list[bytes]:
    """The notices for every blank that a revoked RSU may hold and that has yet to expire."""
    if not SERVICE.longest(session.state, "blanks"):
        return []
    anchor = session.authority.anchor
    this_epoch = anchor.epoch(session.window)
    stocks: list[tuple[int, int]] = []
    for epoch in (this_epoch, this_epoch + 1):
        # Its stock can be had from the epoch before, or a little sooner from a copy whose clock is ahead.
        since = anchor.span_of(epoch - 1)[0] - MAX_PROOF_AGE
        recent = sa.select(revocations.c.number).where(
            revocations.c.number < FIRST_BLANK_NUMBER, revocations.c.sequence >= since * 1_000_000
        )
        latest = recent.order_by(revocations.c.sequence.desc()).limit(MAX_NOTICES * SECRETS_PER_NOTICE // 2)
        stocks += [(number, epoch) for number in session.connection.scalars(latest)]
    return session.authority.revoke_blanks(stocks)

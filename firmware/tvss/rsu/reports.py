"""Misbehaviour reports at the RSU: put together, checked, and limited to a share for each party.

A vehicle has one PC a window, and a stolen RSU can make any number under its own name. So there is a share
for each PC, inside a share for each issuer and window. Both are smaller than the backend's, so that it has
room for whatever is acknowledged here. A report past its share is refused, and its vehicle keeps it.
"""

from __future__ import annotations

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable, RateLimit
from tvss.pki.blank import zone_of
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.message import MESSAGE_OVERHEAD, Message, Verifier
from tvss.pki.region import Position
from tvss.pki.report import MAX_REPORT_AGE, REPORT_CONTEXT, REPORTS_PER_PC, Report
from tvss.pki.sealing import QUESTION_OVERHEAD
from tvss.rsu.tuning import REPORTS_PER_SECOND
from tvss.wire.frames import ReportFragment

REPORTS_PER_ISSUER = 256  # in one window
ISSUER_SHARES = 64  # remembered at once

_SHORTEST = QUESTION_OVERHEAD + 2 * MESSAGE_OVERHEAD
_MARK = 8  # bytes of a key or a signature that are enough to count by

_Share = tuple[object, int]  # an RSU's number or a zone, and a window


class _Shares:
    """What each reporter has filed, by its PC's issuer and window."""

    def __init__(self) -> None:
        self._limit = RateLimit(REPORTS_PER_SECOND, REPORTS_PER_SECOND)
        self._filed: BoundedTable[_Share, set[bytes]] = BoundedTable(ISSUER_SHARES)

    def _entry(self, report: Report) -> tuple[_Share, bytes]:
        pseudonym, evidence = report.reporter.pseudonym, report.evidence.raw[-SIGNATURE_SIZE:]
        issuer = pseudonym.issuer
        seller = zone_of(issuer) if issuer.is_blank else issuer.number  # or each blank would have a share
        return (seller, pseudonym.window), pseudonym.public[:_MARK] + evidence[-_MARK:]

    def holds(self, report: Report) -> bool:
        share, mark = self._entry(report)
        return mark in self._filed.get(share, ())

    def charge(self, report: Report, now: float) -> None:
        share, mark = self._entry(report)
        filed = self._filed.get(share, set())
        own = sum(held[:_MARK] == mark[:_MARK] for held in filed)
        if own >= REPORTS_PER_PC or len(filed) >= REPORTS_PER_ISSUER or not self._limit.allow(now):
            raise Refused(Reason.OVERLOAD)
        self._filed.put(share, filed | {mark})


class Fragments:
    """The reports of which only some frames have come."""

    def __init__(self, reports: int) -> None:
        self._halves: BoundedTable[bytes, dict[int, bytes]] = BoundedTable(reports)

    def assemble(self, fragment: ReportFragment) -> bytes | None:
        """The sealed report, once all of it is here."""
        held = {**self._halves.pop(fragment.tag, {}), fragment.number: fragment.data}
        if any(number not in held for number in range(fragment.total)):
            self._halves.put(fragment.tag, held)
            return None
        sealed = b"".join(held[number] for number in range(fragment.total))
        if len(sealed) <= _SHORTEST:  # or tiny frames would buy more work than their airtime pays for
            raise Refused(Reason.MALFORMED)
        return sealed


class ReportDesk:
    """Decides which reports an RSU records."""

    def __init__(self, verifier: Verifier, here: Position) -> None:
        self._verifier = verifier
        self._here = here
        # Apart, since a vehicle that has kept its old keys has a day's PCs to file late reports under.
        self._live, self._late = _Shares(), _Shares()

    def accept(self, signed: bytes, now: Moment) -> bool:
        """False if this reporter has filed this evidence before."""
        try:
            reporter, shares = self._verifier.verify(signed, now.unix, self._here, REPORT_CONTEXT), self._live
        except Refused as refusal:
            if refusal.reason not in (Reason.OUTSIDE_WINDOW, Reason.MESSAGE_STALE):
                raise
            reporter, shares = self._verify_late(signed, now.unix), self._late
        report = Report.read(reporter, self._verifier)
        if self._live.holds(report) or self._late.holds(report):
            return False
        shares.charge(report, now.up)  # last, so that forgeries cannot use a share up
        return True

    def _verify_late(self, signed: bytes, now: float) -> Message:
        """One whose acknowledgement was lost comes again as it was, wherever its vehicle has got to."""
        message = self._verifier.authenticate(signed, REPORT_CONTEXT)
        if not 0 <= now - message.time <= MAX_REPORT_AGE:
            raise Refused(Reason.MESSAGE_STALE)
        return self._verifier.verify(signed, message.time, message.pseudonym.issuer.position, REPORT_CONTEXT)

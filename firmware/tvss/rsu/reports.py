"""Misbehaviour reports at the RSU: put together, checked, and limited for each reporter."""

from __future__ import annotations

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable, RateLimit
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.message import MESSAGE_OVERHEAD, Verifier
from tvss.pki.region import Position
from tvss.pki.report import REPORT_CONTEXT, Report
from tvss.pki.sealing import QUESTION_OVERHEAD
from tvss.rsu.tuning import HALF_REPORTS, REPORTERS, REPORTS_PER_PC, REPORTS_PER_SECOND
from tvss.wire.frames import ReportFragment

_SHORTEST = QUESTION_OVERHEAD + 2 * MESSAGE_OVERHEAD


class ReportDesk:
    def __init__(self, verifier: Verifier, here: Position) -> None:
        self._verifier = verifier
        self._here = here
        self._halves: BoundedTable[bytes, dict[int, bytes]] = BoundedTable(HALF_REPORTS)
        self._limit = RateLimit(REPORTS_PER_SECOND, REPORTS_PER_SECOND)
        self._filed: BoundedTable[bytes, set[bytes]] = BoundedTable(REPORTERS)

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

    def accept(self, signed: bytes, now: float) -> bool:
        """False if this reporter has filed this evidence before."""
        report = Report.read(self._verifier.verify(signed, now, self._here, REPORT_CONTEXT), self._verifier)
        reporter, evidence = report.reporter.pseudonym.id, report.evidence.raw[-SIGNATURE_SIZE:]
        filed = self._filed.get(reporter, set())
        if evidence in filed:
            return False
        # Charged last, so that forgeries cannot use the allowance up.
        if len(filed) >= REPORTS_PER_PC or not self._limit.allow(now):
            raise Refused(Reason.OVERLOAD)
        self._filed.put(reporter, filed | {evidence})
        return True

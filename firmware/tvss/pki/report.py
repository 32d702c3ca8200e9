"""A misbehaviour report: someone's signed message and a note, signed in turn under the reporter's PC."""

from __future__ import annotations

from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.crypto import label
from tvss.pki.message import Message, Verifier

REPORT_CONTEXT = label("report")
MAX_NOTE = 255  # bytes of UTF-8
MAX_EVIDENCE = 2048  # more than any message that fits a frame
REPORTS_PER_PC = 16  # that an RSU takes, and so that a vehicle signs
MAX_REPORT_AGE = 86_400  # seconds for which a signed report is sent again


def report_payload(evidence: bytes, note: str) -> bytes:
    """What the reporter signs, as a message under REPORT_CONTEXT."""
    encoded = note.encode(errors="replace")
    if len(encoded) > MAX_NOTE or len(evidence) > MAX_EVIDENCE:
        raise Refused(Reason.TOO_LONG)
    return bytes([len(encoded)]) + encoded + evidence


class Report(NamedTuple):
    """The reporter's signed message, and what it holds."""

    reporter: Message
    evidence: Message
    note: str  # a stranger's text: it may hold anything, control characters included

    @classmethod
    def read(cls, reporter: Message, verifier: Verifier) -> Report:
        """Unpacks a message already checked under REPORT_CONTEXT, and authenticates its evidence."""
        payload = reporter.payload
        if not payload:
            raise Refused(Reason.MALFORMED)
        note, evidence = payload[1 : 1 + payload[0]], payload[1 + payload[0] :]
        if len(evidence) > MAX_EVIDENCE:
            raise Refused(Reason.TOO_LONG)
        return cls(reporter, verifier.authenticate(evidence), note.decode(errors="replace"))

"""A misbehaviour report: someone's signed message and a note, signed in turn under the reporter's PC.

An RSU that has something to report issues itself a PC for the purpose. So its report has the one form that
every release of the backend takes.
"""

from __future__ import annotations

from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import SigningKey, digest, keyed, label
from tvss.pki.message import Message, Verifier, sign_message
from tvss.pki.pseudonym import PC_ID_SIZE, Pseudonym, sign_pc

REPORT_CONTEXT = label("report")
MAX_NOTE = 255  # bytes of UTF-8
MAX_EVIDENCE = 2800  # more than any message that can be broadcast
REPORTS_PER_PC = 16  # that an RSU takes, and so that a vehicle signs
MAX_REPORT_AGE = 86_400  # seconds for which a signed report is sent again

_RSU_KEY, _RSU_ID = label("rsu reporter key"), label("rsu reporter id")


def report_payload(evidence: bytes, note: str) -> bytes:
    """What the reporter signs, as a message under REPORT_CONTEXT."""
    encoded = note.encode(errors="replace")
    if len(encoded) > MAX_NOTE or len(evidence) > MAX_EVIDENCE:
        raise Refused(Reason.TOO_LONG)
    return bytes([len(encoded)]) + encoded + evidence


def sign_rsu_report(key: SigningKey, rsu: RsuCertificate, window: int, payload: bytes, now: float) -> bytes:
    own = SigningKey(keyed(key.seed, _RSU_KEY, window.to_bytes(4, "big")))
    fields = _rsu_reporter_id(own.public), own.public, window, 1
    return sign_message(
        own, Pseudonym(*fields, sign_pc(key, rsu, *fields), rsu), payload, now, REPORT_CONTEXT
    )


def _rsu_reporter_id(public: bytes) -> bytes:
    """A vehicle cannot get a PC with this id, since its own is a hash under another label."""
    return digest(_RSU_ID, public)[:PC_ID_SIZE]


class Report(NamedTuple):
    """The reporter's signed message, and what it holds."""

    reporter: Message
    evidence: Message
    note: str  # a stranger's text: it may hold anything, control characters included

    @property
    def is_from_rsu(self) -> bool:
        """The issuer of the reporter's PC is then the reporter. A blank speaks for no RSU."""
        pc = self.reporter.pseudonym
        return not pc.issuer.is_blank and pc.id == _rsu_reporter_id(pc.public)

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

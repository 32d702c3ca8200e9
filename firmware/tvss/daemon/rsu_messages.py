"""An RSU's share of the message calls. It signs under its certificate, and has no pseudonym."""

from __future__ import annotations

from tvss.daemon.base import Daemon
from tvss.daemon.beats import Beats
from tvss.daemon.messages import Messages
from tvss.errors import Reason, Refused
from tvss.host.control import Document
from tvss.messaging.outbox import RsuOutbox
from tvss.rsu.machine import Rsu


class RsuMessages(Messages):
    """Refuses whatever needs a pseudonym."""

    def __init__(self, daemon: Daemon, rsu: Rsu) -> None:
        self._outbox = RsuOutbox(rsu)
        super().__init__(daemon, rsu.inbox, Beats(rsu), rsu.certificate.number)

    def _sign(self, request: Document) -> Document:
        raise Refused(Reason.NO_PSEUDONYM)

    def _queue(self, request: Document, payload: bytes, psid: int | None, pseudonym: bytes | None) -> None:
        if pseudonym is not None:
            raise Refused(Reason.NO_PSEUDONYM)
        self._outbox.add(payload, self._daemon.now(), psid)

"""A vehicle's share of the message calls. It signs under its pseudonym, and sends on that one's beat."""

from __future__ import annotations

from tvss.daemon.base import Daemon
from tvss.daemon.beats import Beats
from tvss.daemon.messages import Messages, expected_pseudonym
from tvss.host.control import Document
from tvss.obu.machine import Obu
from tvss.wire.cbor import field, optional_field


class ObuBeats(Beats):
    """Follows the current pseudonym's beat."""

    def __init__(self, obu: Obu) -> None:
        super().__init__(obu)
        self._obu = obu

    def pseudonym(self, now: float) -> str | None:
        pseudonym = self._obu.pseudonym(now)
        return pseudonym.id.hex() if pseudonym else None

    def _next_beat(self, now: float, interval: float) -> float:
        return self._obu.outbox.next_beat(now, interval)


class ObuMessages(Messages):
    """Signs and sends through the vehicle's outbox."""

    def __init__(self, daemon: Daemon, obu: Obu) -> None:
        self._outbox = obu.outbox
        super().__init__(daemon, obu.inbox, ObuBeats(obu), None)

    def _sign(self, request: Document) -> Document:
        payload, expected = field(request, "payload", bytes), expected_pseudonym(request)
        return {"signed": self._outbox.sign(payload, self._daemon.now(), pseudonym_id=expected)}

    def _queue(self, request: Document, payload: bytes, psid: int | None, pseudonym: bytes | None) -> None:
        beat, urgent = optional_field(request, "beat", float), bool(optional_field(request, "urgent", bool))
        self._outbox.add(payload, self._daemon.now(), psid, pseudonym, beat, urgent)

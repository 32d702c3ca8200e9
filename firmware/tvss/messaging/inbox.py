"""Messages heard on the air."""

from __future__ import annotations

from tvss.errors import Reason, Refused
from tvss.events import MessageHeard
from tvss.limits import BoundedTable
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.station import Part, Station
from tvss.wire.frames import Kind

HEARD_MESSAGES = 16_384  # more than the channel carries in the default message lifetime


class Inbox(Part):
    """Verifies each message once, and only while someone listens."""

    def __init__(self, station: Station, listening: bool) -> None:
        self.listening = listening
        self._station = station
        self._heard: BoundedTable[bytes, None] = BoundedTable(HEARD_MESSAGES)
        station.parts.append(self)
        station.handlers[Kind.MESSAGE] = self._on_message

    def _on_message(self, body: bytes, now: float) -> None:
        if not self.listening:
            raise Refused(Reason.OVERHEARD)
        signature, station = body[-SIGNATURE_SIZE:][:16], self._station
        if signature in self._heard:
            raise Refused(Reason.REPEAT)
        message = station.verifier.verify(body, now, station.whereabouts())
        self._heard.put(signature, None)
        station.emit(MessageHeard(message))

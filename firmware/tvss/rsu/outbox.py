"""An RSU's own messages. It has nothing to hide, so they leave in its next turn."""

from __future__ import annotations

from math import inf

from tvss.errors import Reason, Refused
from tvss.messaging.dates import DistinctDates
from tvss.pki.message import RSU_MESSAGE_OVERHEAD, sign_rsu_message
from tvss.rsu.machine import Rsu
from tvss.station import Part
from tvss.wire.frames import MAX_BODY, Kind, frame

MAX_RSU_PAYLOAD = MAX_BODY - RSU_MESSAGE_OVERHEAD


class RsuOutbox(Part):
    """Signs under the RSU's certificate, and broadcasts."""

    def __init__(self, rsu: Rsu) -> None:
        rsu.parts.append(self)
        self._rsu = rsu
        self._dates = DistinctDates()
        self._frames: list[bytes] = []

    def add(self, payload: bytes, now: float, psid: int | None = None) -> None:
        rsu = self._rsu
        if len(payload) > MAX_RSU_PAYLOAD:
            raise Refused(Reason.TOO_LONG)
        if reason := rsu.why_silent(now):
            raise Refused(reason)
        if rsu.certificate.number in rsu.verifier.revocations.rsus:
            raise Refused(Reason.RSU_REVOKED)
        signed = sign_rsu_message(rsu.key, rsu.certificate, payload, psid, self._dates.date(payload, now))
        self._frames.append(frame(Kind.RSU_MESSAGE, signed))
        self.due = -inf

    def poll(self, now: float) -> list[bytes]:
        frames, self._frames, self.due = self._frames, [], inf
        return frames

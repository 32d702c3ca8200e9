"""What the daemon keeps for gateways: their share of the status, and evidence for their programs' reports."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

from tvss.component import Moment
from tvss.errors import Reason, Refused
from tvss.host.clock import uptime
from tvss.host.control import Document
from tvss.host.log import printable
from tvss.limits import BoundedTable
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.wire.cbor import field

RECENT_MESSAGES = 4096
RECENT_SECONDS = 30.0  # no longer, since they tell who was met
GATEWAYS = 8
GATEWAY_PROBLEMS = 8
STATUS_SECONDS = 3.0  # a gateway repeats its status twice a second


class RecentMessages:
    """Vehicles' signed messages, for a program that was given only their payloads."""

    def __init__(self) -> None:
        self._heard: deque[tuple[float, int, bytes]] = deque(maxlen=RECENT_MESSAGES)

    def add(self, payload: bytes, signed: bytes, up: float) -> None:
        self._heard.append((up, len(payload), signed))

    def forget_old(self, up: float) -> None:
        while self._heard and self._heard[0][0] < up - RECENT_SECONDS:
            self._heard.popleft()

    def find(self, payload: bytes) -> bytes:
        """If several have signed it, the first, whom the others may only have quoted."""
        for _, size, signed in self._heard:
            if size == len(payload) and signed.endswith(payload, 0, -SIGNATURE_SIZE):
                return signed
        raise Refused(Reason.NOT_HEARD)


class _Told(NamedTuple):
    at: float
    not_understood: int
    stored: int
    problems: dict[str, str]


class GatewayStatus:
    """What each gateway last said of itself. It has logged its own problems."""

    def __init__(self) -> None:
        self._told: BoundedTable[str, _Told] = BoundedTable(GATEWAYS)

    def tell(self, request: Document) -> Document:
        problems = list(field(request, "problems", dict).items())[:GATEWAY_PROBLEMS]
        told = _Told(
            uptime(),
            field(request, "not_understood", int),
            field(request, "stored", int),
            {printable(str(subject)): printable(str(text)) for subject, text in problems},
        )
        self._told.put(printable(field(request, "gateway", str)), told)
        return {}

    def problems(self, now: Moment) -> dict[str, str]:
        return {subject: text for told in self._current(now) for subject, text in told.problems.items()}

    def status(self, now: Moment) -> dict[str, Any]:
        told = self._current(now)
        stored = max((each.stored for each in told), default=0)  # they share one store
        return {"gateway": {"not_understood": sum(each.not_understood for each in told), "stored": stored}}

    def _current(self, now: Moment) -> list[_Told]:
        return [told for told in self._told.values() if now.up - told.at < STATUS_SECONDS]

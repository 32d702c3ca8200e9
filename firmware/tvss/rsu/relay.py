"""TokenGen at the RSU: it carries sealed requests up and sealed slices down, and can read neither."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from tvss.errors import Reason, Refused
from tvss.limits import RateLimit
from tvss.pki.tokengen import MAX_OVER_THE_AIR, MAX_SLICE_SIZE, TOKENS_PER_SLICE, request_tag
from tvss.rsu.tuning import QUEUED_SLICES, RELAY_TIMEOUT, RELAYS_IN_FLIGHT, RELAYS_PER_SECOND
from tvss.wire.frames import TokenSlice


class TokenRelay:
    """The token requests that are with the CA, and the slices of grants that wait for the air."""

    def __init__(self) -> None:
        self._in_flight: dict[bytes, float] = {}
        self._limit = RateLimit(RELAYS_PER_SECOND, RELAYS_IN_FLIGHT)
        self._frames: deque[bytes] = deque()

    @property
    def wanted(self) -> bool:
        return bool(self._frames)

    def admit(self, request: bytes, now: float) -> None:
        self._in_flight = {held: at for held, at in self._in_flight.items() if abs(now - at) < RELAY_TIMEOUT}
        if request in self._in_flight:
            raise Refused(Reason.REPEAT)
        full = len(self._in_flight) >= RELAYS_IN_FLIGHT or len(self._frames) >= QUEUED_SLICES
        if full or not self._limit.allow(now):
            raise Refused(Reason.OVERLOAD)
        self._in_flight[request] = now

    def deliver(self, request: bytes, slices: Sequence[bytes]) -> None:
        """Takes the CA's reply to a request; no slices if there was none."""
        if self._in_flight.pop(request, None) is not None:
            for grant_slice in slices[: MAX_OVER_THE_AIR // TOKENS_PER_SLICE]:
                if 0 < len(grant_slice) <= MAX_SLICE_SIZE:
                    self._frames.append(TokenSlice(request_tag(request), grant_slice).encode())

    def next_frame(self) -> bytes:
        return self._frames.popleft()

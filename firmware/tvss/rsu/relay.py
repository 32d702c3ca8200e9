"""TokenGen at the RSU: it carries sealed requests up and sealed slices down, and can read neither."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from tvss.component import Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import TokensWanted
from tvss.limits import RateLimit
from tvss.pki.tokengen import MAX_OVER_THE_AIR, MAX_SLICE_SIZE, TOKENS_PER_SLICE, request_tag
from tvss.rsu.standing import Standing
from tvss.rsu.tuning import QUEUED_SLICES, RELAY_TIMEOUT, RELAYS_IN_FLIGHT, RELAYS_PER_SECOND
from tvss.wire.frames import TokenRequest, TokenSlice


class TokenRelay:
    """The token requests that are with the CA, and the slices of grants that wait for the air."""

    def __init__(self, standing: Standing, outlet: Outlet) -> None:
        self._standing = standing
        self._outlet = outlet
        self._in_flight: dict[bytes, float] = {}
        self._limit = RateLimit(RELAYS_PER_SECOND, RELAYS_IN_FLIGHT)
        self._frames: deque[bytes] = deque()

    @property
    def wanted(self) -> bool:
        return bool(self._frames)

    def on_request(self, body: bytes, now: Moment) -> None:
        rsu, request = TokenRequest.parse(body)
        if rsu != self._standing.certificate.number:
            raise Refused(Reason.OVERHEARD)
        if not self._standing.online:
            raise Refused(Reason.NOT_ISSUING)
        self.expire(now)
        if request in self._in_flight:
            raise Refused(Reason.REPEAT)
        full = len(self._in_flight) >= RELAYS_IN_FLIGHT or len(self._frames) >= QUEUED_SLICES
        if full or not self._limit.allow(now.up):
            raise Refused(Reason.OVERLOAD)
        self._in_flight[request] = now.up
        self._outlet.emit(TokensWanted(request))

    def deliver(self, request: bytes, slices: Sequence[bytes]) -> None:
        """Takes the CA's reply to a request; no slices if there was none."""
        if self._in_flight.pop(request, None) is not None:
            for grant_slice in slices[: MAX_OVER_THE_AIR // TOKENS_PER_SLICE]:
                if 0 < len(grant_slice) <= MAX_SLICE_SIZE:
                    self._frames.append(TokenSlice(request_tag(request), grant_slice).encode())

    def expire(self, now: Moment) -> None:
        self._in_flight = {held: at for held, at in self._in_flight.items() if now.up - at < RELAY_TIMEOUT}

    def next_frame(self, now: Moment) -> bytes:
        return self._frames.popleft()

"""How any call reaches the backend: proven, held open where that helps, and repeated through any fault."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from tvss.config.endpoint import Endpoint
from tvss.errors import Refused, TvssError
from tvss.host.https import TIMEOUT, PinnedClient, ServerError
from tvss.host.log import Log
from tvss.rsu.standing import Standing
from tvss.wire import backhaul, cbor

FIRST_BACKOFF = 0.25  # seconds
MAX_BACKOFF = 30.0
SHORTEST_HOLD = 25
HOLD_GROWTH = 5

Call = Callable[..., dict[str, Any]]  # `Caller.call`, or a simulation's stand-in


class Caller:
    """One RSU's way to its backend. Any thread may use it."""

    def __init__(self, endpoint: Endpoint, standing: Standing, log: Log) -> None:
        self._url = endpoint.url
        self._client = PinnedClient(endpoint)
        self._standing = standing
        self._log = log
        # How long the path lets the backend hold a call. Some proxies cut a quiet one, or silently lose it.
        self._hold: int = backhaul.MAX_WAIT

    def post(
        self, path: str, document: Mapping[str, Any], timeout: float = TIMEOUT, urgent: bool = False
    ) -> dict[str, Any]:
        body, now = cbor.encode(document), time.time()
        if not 0 <= now < 1 << 32:
            raise TvssError("the clock is outside the years 1970 to 2106: set the time")
        proof = backhaul.authorization(self._standing.key, self._standing.certificate, path, body, now)
        return self._client.post(path, body, proof, timeout, urgent)

    def call(self, path: str, document: Mapping[str, Any], wait: float = 0) -> dict[str, Any]:
        """A call that the backend may hold for `wait` seconds."""
        if not wait:
            return self.post(path, document)
        wait, began = min(wait, self._hold), time.monotonic()
        try:
            answer = self.post(path, {**document, "wait": wait}, TIMEOUT + wait)
        except ServerError as error:
            if error.refusal is not None:
                raise
            # One lost connection does not make us offline, which would stop vehicles asking for tokens.
            lost_after = time.monotonic() - began
            answer = self.post(path, {**document, "wait": 0})
            if lost_after >= SHORTEST_HOLD:
                self._hold = max(SHORTEST_HOLD, int(min(self._hold, lost_after) / 2))
        else:
            self._hold += HOLD_GROWTH * (time.monotonic() - began >= self._hold)
        return answer

    def repeat(
        self,
        subject: str,
        step: Callable[[], None],
        max_backoff: float = MAX_BACKOFF,
        wake: threading.Event | None = None,
    ) -> None:
        """Takes one step after another, for ever. `wake` cuts the wait after a failure short."""
        backoff, wake = FIRST_BACKOFF, wake or threading.Event()
        while True:
            wake.clear()
            try:
                step()
            except (TvssError, Refused, cbor.CborError) as error:
                ours = isinstance(error, TvssError)
                self._log.problem(subject, str(error) if ours else f"{self._url} sent a bad answer: {error}")
                # At random, so that a backend that comes back is not met by every RSU at once.
                wake.wait(backoff * (0.5 + os.urandom(1)[0] / 512))
                backoff = min(max_backoff, 2 * backoff)
            else:
                self._log.problem(subject, None)
                backoff = FIRST_BACKOFF

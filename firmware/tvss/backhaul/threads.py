"""The RSU's calls to its backend. Each kind has its own thread, so none waits for another,
and the radio waits for none. Whatever touches the state machine is posted to the main loop.
"""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from tvss.backhaul.lists import ListSync
from tvss.config.endpoint import Endpoint
from tvss.errors import Refused, TvssError
from tvss.host.https import TIMEOUT, PinnedClient, ServerError
from tvss.host.log import Log
from tvss.host.loop import Loop
from tvss.pki.crypto import SigningKey
from tvss.rsu.machine import Rsu
from tvss.rsu.tuning import RELAYS_IN_FLIGHT
from tvss.storage.rsu_store import RsuStore
from tvss.storage.spool import Spool
from tvss.wire import backhaul, cbor

FIRST_BACKOFF = 0.25  # seconds
MAX_BACKOFF = 30.0
UPLOAD_PAUSE = 0.2  # lets a batch gather
SEGMENT_LIFETIME = 60.0
RELAY_TIMEOUT = 10.0
MAX_RELAY_BACKOFF = 0.5  # each try is for another vehicle, and the radio limits their rate
SHORTEST_HOLD = 25
HOLD_GROWTH = 5


class HoldLimit:
    """How long the path lets the backend hold a call. Some proxies cut a quiet one, or silently lose it."""

    def __init__(self) -> None:
        self.seconds: int = backhaul.MAX_WAIT

    def note_answer(self, after: float) -> None:
        if after >= self.seconds:
            self.seconds += HOLD_GROWTH

    def note_loss(self, after: float) -> None:
        if after >= SHORTEST_HOLD:
            self.seconds = max(SHORTEST_HOLD, int(min(self.seconds, after) / 2))


class Backhaul:
    """Uploads the spool, relays token requests and runs the list sync, each through faults of any length."""

    def __init__(
        self,
        endpoint: Endpoint,
        rsu: Rsu,
        key: SigningKey,
        spool: Spool,
        store: RsuStore,
        loop: Loop,
        log: Log,
    ) -> None:
        self._endpoint = endpoint
        self._rsu = rsu
        self._key = key
        self._spool = spool
        self._loop = loop
        self._log = log
        self._segment_closed_at = time.monotonic()
        self._requests: deque[bytes] = deque(maxlen=RELAYS_IN_FLIGHT)
        self._requests_waiting = threading.Event()
        self._back_online = threading.Event()  # cuts the upload's back-off short
        self._client = PinnedClient(endpoint)
        self._hold = HoldLimit()
        self.lists = ListSync(rsu, store, loop, log, self._call)

    def start(self, spawn: Callable[[Callable[[], None]], None]) -> None:
        spawn(partial(self._repeat, "backend", self._sync_lists))
        spawn(partial(self._repeat, "upload", self._upload, wake=self._back_online))
        spawn(partial(self._repeat, "token relay", self._relay, MAX_RELAY_BACKOFF))

    def relay(self, request: bytes) -> None:
        self._requests.append(request)
        self._requests_waiting.set()

    def _repeat(
        self,
        subject: str,
        step: Callable[[], None],
        max_backoff: float = MAX_BACKOFF,
        wake: threading.Event | None = None,
    ) -> None:
        backoff, wake = FIRST_BACKOFF, wake or threading.Event()
        while True:
            wake.clear()
            try:
                step()
            except (TvssError, Refused, cbor.CborError) as error:
                ours = isinstance(error, TvssError)
                self._log.problem(
                    subject, str(error) if ours else f"{self._endpoint.url} sent a bad answer: {error}"
                )
                # At random, so that a backend that comes back is not met by every RSU at once.
                wake.wait(backoff * (0.5 + os.urandom(1)[0] / 512))
                backoff = min(max_backoff, 2 * backoff)
            else:
                self._log.problem(subject, None)
                backoff = FIRST_BACKOFF

    def _post(
        self, path: str, document: Mapping[str, Any], timeout: float = TIMEOUT, urgent: bool = False
    ) -> dict[str, Any]:
        body, now = cbor.encode(document), time.time()
        if not 0 <= now < 1 << 32:
            raise TvssError("the clock is outside the years 1970 to 2106: set the time")
        proof = backhaul.authorization(self._key, self._rsu.certificate, path, body, now)
        return self._client.post(path, body, proof, timeout, urgent)

    def _call(self, path: str, document: Mapping[str, Any], wait: float = 0) -> dict[str, Any]:
        """A call that the backend may hold for `wait` seconds."""
        if not wait:
            return self._post(path, document)
        wait, began = min(wait, self._hold.seconds), time.monotonic()
        try:
            answer = self._post(path, {**document, "wait": wait}, TIMEOUT + wait)
        except ServerError as error:
            if error.refusal is not None:
                raise
            # One lost connection does not make us offline, which would stop vehicles asking for tokens.
            lost_after = time.monotonic() - began
            answer = self._post(path, {**document, "wait": 0})
            self._hold.note_loss(lost_after)
        else:
            self._hold.note_answer(time.monotonic() - began)
        return answer

    def _sync_lists(self) -> None:
        was_online = self._rsu.online
        try:
            self.lists.step(hold=was_online)
        except BaseException:
            self._rsu.online = False
            raise
        self._rsu.online = True
        if not was_online:
            self._back_online.set()

    def _upload(self) -> None:
        if time.monotonic() - self._segment_closed_at > SEGMENT_LIFETIME and not self._spool.waiting_bytes:
            self._spool.close_segment()
            self._segment_closed_at = time.monotonic()
        batch = self._spool.next_batch(backhaul.MAX_RECORDS)
        if batch is not None:
            if batch.records:
                self._post(backhaul.RECORDS, {"records": batch.records})
            self._spool.acknowledge(batch)
        if batch is None or not self._spool.has_backlog:
            time.sleep(UPLOAD_PAUSE)

    def _relay(self) -> None:
        if not self._requests_waiting.wait(MAX_BACKOFF):
            return
        self._requests_waiting.clear()
        while self._requests:
            count = min(len(self._requests), backhaul.MAX_TOKEN_REQUESTS)
            requests = [self._requests.popleft() for _ in range(count)]
            answer = self._post(backhaul.TOKENS, {"requests": requests}, RELAY_TIMEOUT, urgent=True)
            grants = cbor.list_field(answer, "grants", list)
            for request, grant in zip(requests, grants):
                parts = cbor.list_field({"grant": grant}, "grant", bytes)
                self._loop.post(partial(self._rsu.relay.deliver, request, parts))

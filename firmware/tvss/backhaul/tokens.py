"""The TOKENS call: vehicles' sealed requests go up to the CA, and its grants come back."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from functools import partial

from tvss.backhaul.caller import MAX_BACKOFF, Call
from tvss.component import Component
from tvss.events import Event, TokensWanted
from tvss.host.loop import Loop
from tvss.rsu.tuning import RELAYS_IN_FLIGHT
from tvss.wire import backhaul, cbor

RELAY_TIMEOUT = 10.0  # seconds
MAX_RELAY_BACKOFF = 0.5  # each try is for another vehicle, and the radio limits their rate


class TokenCarrier(Component):
    """Takes requests from the machine's events, and gives each grant's slices to `deliver` on the loop."""

    def __init__(self, post: Call, deliver: Callable[[bytes, list[bytes]], None], loop: Loop) -> None:
        self._post = post
        self._deliver = deliver
        self._loop = loop
        self._requests: deque[bytes] = deque(maxlen=RELAYS_IN_FLIGHT)
        self._waiting = threading.Event()

    def handle(self, event: Event) -> None:
        if isinstance(event, TokensWanted):
            self._requests.append(event.request)
            self._waiting.set()

    def step(self) -> None:
        if not self._waiting.wait(MAX_BACKOFF):
            return
        self._waiting.clear()
        while self._requests:
            count = min(len(self._requests), backhaul.MAX_TOKEN_REQUESTS)
            requests = [self._requests.popleft() for _ in range(count)]
            answer = self._post(backhaul.TOKENS, {"requests": requests}, RELAY_TIMEOUT, urgent=True)
            for request, grant in zip(requests, cbor.list_field(answer, "grants", list)):
                slices = cbor.list_field({"grant": grant}, "grant", bytes)
                self._loop.post(partial(self._deliver, request, slices))

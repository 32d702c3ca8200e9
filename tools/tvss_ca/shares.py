"""How much signing one vehicle, or one request that somebody has copied, can cost the CA.

It is kept in memory alone, so that the CA still stores no record of who asked, or when.
"""

from __future__ import annotations

import threading

from tvss.limits import BoundedTable, RateLimit
from tvss.pki.tokengen import MAX_OVER_THE_AIR
from tvss_ca.service import MAX_HORIZON
from tvss_server.errors import Denied

ANSWERS_PER_REQUEST = 3  # since an answer can be lost
SMALL_ANSWERS_PER_REQUEST = 16  # over the air, a vehicle repeats a request up to 12 times
VEHICLE_BURST = 4 * MAX_HORIZON  # tokens; it earns one more grant's worth each window
LONGEST_MEMORY = 8 * 86_400  # of a request, in seconds; a box's own lapse within a week
VEHICLES = 100_000


class _Share:
    """One vehicle's allowance, and its requests that have not lapsed."""

    def __init__(self, window_seconds: int) -> None:
        self.tokens = RateLimit(MAX_OVER_THE_AIR / window_seconds, VEHICLE_BURST)
        self.requests: dict[bytes, tuple[int, float]] = {}  # by tag: the answers left, and when to forget it


class Shares:
    """A repeat is charged to its request and not to the vehicle, so a copy cannot lock its owner out."""

    def __init__(self, window_seconds: int) -> None:
        self._window_seconds = window_seconds
        self._lock = threading.Lock()
        self._vehicles: BoundedTable[int, _Share] = BoundedTable(VEHICLES)

    def charge(self, vehicle: int, tag: bytes, tokens: int, lapses_at: int, now: float) -> None:
        with self._lock:
            share = self._vehicles.pop(vehicle, None) or _Share(self._window_seconds)
            self._vehicles.put(vehicle, share)
            share.requests = {held: entry for held, entry in share.requests.items() if entry[1] >= now}
            if tag not in share.requests:
                if not share.tokens.ready(now):
                    raise Denied(429, "this vehicle has had its share of tokens; ask again after a window")
                share.tokens.spend(max(tokens, MAX_OVER_THE_AIR))
                answers = SMALL_ANSWERS_PER_REQUEST if tokens <= MAX_OVER_THE_AIR else ANSWERS_PER_REQUEST
                share.requests[tag] = (answers, min(lapses_at, now + LONGEST_MEMORY))
            left, forget_at = share.requests[tag]
            if not left:
                raise Denied(429, "this request has been answered already; make a new one")
            share.requests[tag] = (left - 1, forget_at)

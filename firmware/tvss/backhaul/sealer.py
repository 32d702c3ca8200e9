"""Sealing the spool's redemptions on their way to the backend. The spool itself stays clear."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable

from tvss.backhaul.caller import Call
from tvss.backhaul.stock import order, post_sealed
from tvss.pki.opening import OpeningKeys
from tvss.rsu.sealing import seal_records
from tvss.rsu.standing import Standing
from tvss.wire import backhaul


class Sealer:
    """Without its opening keys it sends nothing, or a backend could force clear records on it."""

    def __init__(self, standing: Standing, call: Call, clock: Callable[[], float] = time.time) -> None:
        self._standing = standing
        self._call = call
        self._clock = clock
        self._keys: OpeningKeys | None = None

    def upload(self, records: Iterable[bytes]) -> None:
        sealed = seal_records(records, self._held_keys(), self._standing.anchor)
        post_sealed(self._call, backhaul.SEALED, {"records": sealed})

    def on_all_uploaded(self) -> None:
        """Forgets the keys of the epochs that are over, so that a thief cannot open their records."""
        self._keys = self._held_keys().at(self._epoch(-backhaul.MAX_PROOF_AGE))

    def _epoch(self, seconds_ahead: float) -> int:
        anchor = self._standing.anchor
        return anchor.epoch(anchor.window(self._clock() + seconds_ahead))

    def _held_keys(self) -> OpeningKeys:
        # Keys for an epoch to come were moved on by a clock that has since been put back.
        if self._keys is None or self._keys.epoch > self._epoch(2 * backhaul.MAX_PROOF_AGE):
            self._keys = order(self._standing, self._call, self._epoch(0), 0, self._clock()).keys
        return self._keys

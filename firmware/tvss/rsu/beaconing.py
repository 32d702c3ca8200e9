"""The RSU's beacon and the short-lived keys that it announces."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.component import Component, Moment
from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, RandomBytes
from tvss.pki.sealing import SealingKey
from tvss.rsu.standing import Standing
from tvss.rsu.tuning import SEALING_KEY_LIFETIME
from tvss.wire.frames import Beacon, key_hint

SILENT_LOOK = 0.25  # seconds after which an RSU that may not beacon looks again


class Beaconing(Component):
    """Keeps the beacon's beat, signs it when it changes, and holds the keys that open requests."""

    due = -inf

    def __init__(
        self,
        standing: Standing,
        compose: Callable[[bytes, Moment], Beacon],
        interval: float,
        random_bytes: RandomBytes,
    ) -> None:
        self._standing = standing
        self._compose = compose
        self._interval = interval
        self._random_bytes = random_bytes
        # By hint, oldest first. They live in memory alone, so a stolen RSU opens no recorded request.
        self._sealing: dict[bytes, tuple[SealingKey, RsuCertificate]] = {}
        self._key_made_at = -inf
        self._signed: tuple[Beacon, bytes] | None = None

    @property
    def beacon(self) -> Beacon | None:
        """The last one sent, unless the RSU has fallen silent."""
        return self._signed[0] if self._signed and self._sealing else None

    def opener(self, hint: bytes) -> tuple[SealingKey, RsuCertificate]:
        if hint not in self._sealing:
            raise Refused(Reason.OVERHEARD)
        return self._sealing[hint]

    def poll(self, now: Moment) -> list[bytes]:
        standing = self._standing
        standing.silenced_by = standing.why_silent(now.unix)
        if standing.silenced_by:
            self._sealing, self.due = {}, now.up + SILENT_LOOK
            return []
        beacon = self._compose(self._sealing_key(standing.certificate, now.up), now)
        # Its time is in whole seconds, so most beacons need neither signing nor checking again.
        if self._signed is None or self._signed[0] != beacon:
            self._signed = (beacon, beacon.encode(standing.key))
        self.due = (self.due if now.up - self.due < self._interval else now.up) + self._interval
        return [self._signed[1]]

    def _sealing_key(self, certificate: RsuCertificate, up: float) -> bytes:
        """A renewed certificate gets a new key, so a request's hint tells which one was signed for."""
        held = list(self._sealing.values())
        if not held or held[-1][1] is not certificate or up - self._key_made_at > SEALING_KEY_LIFETIME:
            held = [*held[-1:], (SealingKey(self._random_bytes(KEY_SIZE)), certificate)]
            self._sealing = {key_hint(entry[0].public): entry for entry in held}
            self._key_made_at = up
        return held[-1][0].public

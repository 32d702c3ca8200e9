"""The RSU's beacon and the short-lived keys that it announces."""

from __future__ import annotations

from math import inf

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE, RandomBytes, SigningKey
from tvss.pki.sealing import SealingKey
from tvss.rsu.tuning import SEALING_KEY_LIFETIME
from tvss.wire.frames import Beacon, key_hint


class Beaconing:
    """Keeps the beacon's beat, signs it when it changes, and holds the keys that open requests."""

    def __init__(self, key: SigningKey, interval: float, random_bytes: RandomBytes) -> None:
        self._key = key
        self._interval = interval
        self._random_bytes = random_bytes
        self.due = -inf
        # By hint, oldest first. They live in memory alone, so a stolen RSU opens no recorded request.
        self._sealing: dict[bytes, tuple[SealingKey, RsuCertificate]] = {}
        self._key_made_at = -inf
        self._signed: tuple[Beacon, bytes] | None = None

    def sealing_key(self, certificate: RsuCertificate, now: float) -> bytes:
        """A renewed certificate gets a new key, so a request's hint tells which one was signed for."""
        held = list(self._sealing.values())
        if not held or held[-1][1] is not certificate or abs(now - self._key_made_at) > SEALING_KEY_LIFETIME:
            held = [*held[-1:], (SealingKey(self._random_bytes(KEY_SIZE)), certificate)]
            self._sealing = {key_hint(entry[0].public): entry for entry in held}
            self._key_made_at = now
        return held[-1][0].public

    def opener(self, hint: bytes) -> tuple[SealingKey, RsuCertificate]:
        if hint not in self._sealing:
            raise Refused(Reason.OVERHEARD)
        return self._sealing[hint]

    def send(self, beacon: Beacon, now: float) -> bytes:
        """Its time is in whole seconds, so most beacons need neither signing nor checking again."""
        if self._signed is None or self._signed[0] != beacon:
            self._signed = (beacon, beacon.encode(self._key))
        self.due = self.due + self._interval if now - self.due < self._interval else now + self._interval
        return self._signed[1]

    def stay_silent(self, until: float) -> None:
        self._sealing = {}
        self.due = until

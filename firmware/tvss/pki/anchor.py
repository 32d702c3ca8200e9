"""The trust anchor: the CA's keys, each vouched for by the one before, and the length of a window."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from struct import Struct
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.pki.crypto import SIGNATURE_SIZE, is_signed, label
from tvss.pki.layout import check_version, unpack

DEFAULT_WINDOW_SECONDS = 900
EPOCH_SECONDS = 21_600  # rounded down to whole windows
CLOCK_SKEW = 2.0  # seconds by which two honest clocks may differ

CA_KEY_CONTEXT = label("ca key")
CA_KEY_LAYOUT = Struct(">BBI32s32sI")


class CaKey(NamedTuple):
    """One generation of the CA's public keys. Generation 0 signs itself."""

    generation: int
    window_seconds: int
    signing: bytes
    sealing: bytes
    retires_earlier_at: int  # from this time on, nothing that an earlier generation signed is accepted
    raw: bytes

    @classmethod
    def parse(cls, raw: bytes) -> CaKey:
        check_version(raw)
        _, generation, seconds, signing, sealing, retires = unpack(CA_KEY_LAYOUT, raw, SIGNATURE_SIZE)
        if not seconds:
            raise Refused(Reason.MALFORMED)
        return cls(generation, seconds, signing, sealing, retires, raw)


class Anchor:
    """It only ever grows, and only by `learn`, so all who hold it see a new key at once."""

    def __init__(self, raw_keys: Iterable[bytes]) -> None:
        self.keys: list[CaKey] = []
        self._retired_at: list[float] = []
        for raw in raw_keys:
            self.learn(raw)
        if not self.keys:
            raise Refused(Reason.MALFORMED)
        self.window_seconds = self.keys[0].window_seconds
        # Short test windows must not drown in the allowance.
        self.edge_skew = min(CLOCK_SKEW, self.window_seconds / 4)
        self._epoch_windows = max(1, EPOCH_SECONDS // self.window_seconds)

    @property
    def newest(self) -> CaKey:
        return self.keys[-1]

    @property
    def raw_keys(self) -> list[bytes]:
        return [key.raw for key in self.keys]

    def learn(self, raw: bytes) -> bool:
        """Adds the next generation. False if it was known already."""
        key = CaKey.parse(raw)
        if key.generation > len(self.keys):
            raise Refused(Reason.CA_KEY_UNKNOWN)
        if key.generation < len(self.keys):
            if raw != self.keys[key.generation].raw:
                raise Refused(Reason.CA_KEY_FORGED)
            return False
        voucher = self.newest if self.keys else key
        if key.window_seconds != voucher.window_seconds or not is_signed(
            voucher.signing, CA_KEY_CONTEXT, raw
        ):
            raise Refused(Reason.CA_KEY_FORGED)
        self._retired_at = [*(min(time, key.retires_earlier_at) for time in self._retired_at), inf]
        self.keys.append(key)
        return True

    def window(self, time: float) -> int:
        return int(time // self.window_seconds)

    def start_of(self, window: int) -> int:
        return window * self.window_seconds

    def epoch(self, window: int) -> int:
        """Blanks and opening keys each serve the windows of one epoch."""
        return window // self._epoch_windows

    def span_of(self, epoch: int) -> tuple[int, int]:
        """When it starts and ends."""
        return self.start_of(epoch * self._epoch_windows), self.start_of((epoch + 1) * self._epoch_windows)

    def is_retired(self, generation: int, time: float) -> bool:
        return generation < len(self.keys) and time >= self._retired_at[generation]

    def signing_key(self, generation: int, time: float | None) -> bytes:
        """The key to check a CA signature with. With no `time`, a retired key will do."""
        if generation >= len(self.keys):
            raise Refused(Reason.CA_KEY_UNKNOWN)
        if time is not None and time >= self._retired_at[generation]:
            raise Refused(Reason.CA_KEY_RETIRED)
        return self.keys[generation].signing

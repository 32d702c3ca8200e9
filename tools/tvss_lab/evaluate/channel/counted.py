"""The CPU rule without a stopwatch, for runs that must repeat exactly and ignore the machine's load.

A step really runs, and its calls are counted. Each call has a price, in the ratio in which it was timed to
one verification and one signature, and those two take the paper's 1.08 ms.
Over whole contacts the count came within 30% of a warm stopwatch, either way.
"""

from __future__ import annotations

import cProfile
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from tvss_lab.evaluate.channel.clock import Clock

Result = TypeVar("Result")

# Board microseconds, by a part of the built-in function's name. The first match counts.
CRYPTOGRAPHY = {
    "crypto_sign_open": 750.0,
    "crypto_sign_seed_keypair": 245.0,
    "crypto_sign": 250.0,
    "crypto_scalarmult_base": 230.0,
    "crypto_scalarmult": 380.0,
    "crypto_aead": 14.0,
    "openssl_": 4.0,
    "hmac_digest": 27.0,
}
WHOLE_PIECES = {"'translate' of 'bytes'": 17.0, "from_bytes": 8.0}
ANY_OTHER_CALL = 4.0


@functools.cache
def _price(function: str) -> tuple[float, bool]:
    for prices in (CRYPTOGRAPHY, WHOLE_PIECES):
        for name, price in prices.items():
            if name in function:
                return price, prices is CRYPTOGRAPHY
    return ANY_OTHER_CALL, False


class CountedProcessor:
    """One of the board's cores, like `Processor`."""

    def __init__(self, clock: Clock) -> None:
        self.free_at = clock.now
        self.spent = 0.0
        self.on_cryptography = 0.0
        self._clock = clock
        self._counter = cProfile.Profile(subcalls=False)  # type: ignore[call-arg,unused-ignore]

    def run(self, step: str | None, work: Callable[..., Result], *args: Any) -> Result:
        """Does the work at once. Its result must not be used before `free_at`."""
        result = self._counter.runcall(work, *args)
        # Sums of these prices are exact in floating point, so the order of the entries does not matter.
        total = cryptography = 0.0
        for entry in self._counter.getstats():
            price, is_cryptography = _price(entry.code if isinstance(entry.code, str) else "")
            total += price * entry.callcount
            cryptography += price * entry.callcount * is_cryptography
        self._counter.clear()
        self.spent += total / 1e6
        self.on_cryptography += cryptography / 1e6
        self.free_at = max(self.free_at, self._clock.now) + total / 1e6
        return result

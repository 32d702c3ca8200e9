"""Which of a stream's messages carry the chain. The rest carry a reference to it, 222 bytes shorter."""

from __future__ import annotations

from math import inf

from tvss.limits import RateLimit

CHAIN_INTERVAL = 0.45  # seconds; at 10 Hz, every fifth message
CHAINS_PER_SECOND = 2.4  # however many neighbours arrive; at 10 Hz it keeps the mean overhead under 150 bytes


class ChainSchedule:
    """For one pseudonym, so that its rhythm carries nothing over from the last."""

    def __init__(self) -> None:
        self._sent_at = -inf
        self._newcomers = 0
        self._limit = RateLimit(CHAINS_PER_SECOND, 1)

    def wants_chain(self, now: float, newcomers: int, urgent: bool) -> bool:
        """Ask once for each message. `newcomers` counts every neighbour that has come into range so far."""
        can_spare = self._limit.ready(now)
        is_due = not 0 <= now - self._sent_at < CHAIN_INTERVAL
        if not (urgent or is_due or (can_spare and newcomers != self._newcomers)):
            return False
        self._limit.spend(can_spare)
        self._sent_at, self._newcomers = now, newcomers
        return True

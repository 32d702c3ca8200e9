"""Sharing a crowd's requests with other cores.

A helper knows neither the TBL nor what has been served. It examines each request as if both were empty, and
the RSU adopts the outcome only if they make no difference to it. If they do, it examines the request again.
Batches travel as `marshal` bytes, since both ends are one program.
"""

from __future__ import annotations

import marshal
from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache

from tvss.errors import Reason
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import RandomBytes, SigningKey
from tvss.pki.sealing import SealingKey
from tvss.rsu.pseudogen import Issuer, Outcome, Request, Terms
from tvss.rsu.tuning import BATCHES_PER_HELPER

Ticketed = tuple[bytes, Request]  # with the ticket under which its answer is cached


class Helper:
    """The RSU's end of one helper. `submit` gets a batch to `examine_batch`; results come in order."""

    def __init__(self, submit: Callable[[bytes], None]) -> None:
        self._submit = submit
        self._out: deque[list[Ticketed]] = deque()
        self._results: deque[bytes] = deque()

    @property
    def has_room(self) -> bool:
        return len(self._out) < BATCHES_PER_HELPER

    @property
    def has_results(self) -> bool:
        return bool(self._results)

    @property
    def holds(self) -> int:
        return sum(map(len, self._out))

    def give(self, batch: list[Ticketed], anchor: Anchor, terms: Terms) -> None:
        self._out.append(batch)
        keys = {request.sealing_key.secret: request.certificate.raw for _, request in batch}
        bodies = [(request.sealing_key.secret, request.body) for _, request in batch]
        self._submit(marshal.dumps((tuple(anchor.raw_keys), terms[:-1], keys, bodies)))

    def deliver(self, result: bytes) -> None:
        self._results.append(result)

    def take(self) -> Iterator[tuple[Ticketed, Outcome | None]]:
        """Each request that has come back. With None, the RSU must examine it itself."""
        while self._results:
            for ticketed, fields in zip(self._out.popleft(), marshal.loads(self._results.popleft())):
                outcome = None
                if fields is not None:
                    outcome = Outcome()
                    outcome.reply, outcome.redemptions, outcome.issued, refusals = fields
                    outcome.refusals, outcome.served = [Reason(name) for name in refusals], not refusals
                yield ticketed, outcome

    def abandon(self) -> list[Ticketed]:
        """The requests that a helper which has gone will never bring back."""
        return [ticketed for batch in self._out for ticketed in batch]


_anchor_of = lru_cache(1)(Anchor)


def examine_batch(key: SigningKey, random_bytes: RandomBytes, batch: bytes) -> bytes:
    """The helper's work."""
    ca_keys, (now, first_window, last_window, least_reach), keys, bodies = marshal.loads(batch)
    terms = Terms(now, first_window, last_window, least_reach, lambda window, token_id: False)
    openers = {secret: (SealingKey(secret), RsuCertificate(raw)) for secret, raw in keys.items()}
    anchor, results = _anchor_of(ca_keys), []
    for secret, body in bodies:
        outcome = Issuer(anchor, key, random_bytes).examine(Request(body, *openers[secret]), terms)
        refusals = [reason.value for reason in outcome.refusals]
        mixed = outcome.served and refusals  # rare, and a refusal may hang on a PC before it
        results.append(None if mixed else (outcome.reply, outcome.redemptions, outcome.issued, refusals))
    return marshal.dumps(results)

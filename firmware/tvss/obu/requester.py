"""When to ask which RSU for which PCs.

A lost frame and a crowd look alike, and want opposite cures. So the wait grows with every try for as long as
nothing is heard. A beacon that gets through sets it again: to the load hint, or to the shortest if there is
no sign of a crowd.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.errors import Reason, Refused
from tvss.obu import tuning
from tvss.obu.contacts import Contact, Contacts
from tvss.obu.jitter import Jitter
from tvss.obu.pseudogen import Exchange
from tvss.obu.spend_history import SpendHistory
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.sealing import SealingKey
from tvss.wire.exchange import MAX_CLAIMS

_PASSING = (Reason.TOKEN_TOO_EARLY, Reason.REQUEST_STALE, Reason.CA_KEY_UNKNOWN, Reason.NOT_ISSUING)


class _Attempt:
    """The dealings with one RSU."""

    def __init__(self) -> None:
        self.exchange: Exchange | None = None
        self.due = inf
        self.urgent = False
        self.tries = 0
        self.sent_at = -inf
        self.backoff = 0.0
        self.backoff_share = 1.0  # the share of the backoff that this try waits
        self.seen_busy = False
        self.paused_until: dict[int, float] = {}  # by window

    def retry_at(self) -> float:
        return self.sent_at + tuning.ROUND_TRIP + self.backoff_share * self.backoff


class Requester:
    def __init__(
        self,
        wallet: Wallet,
        contacts: Contacts,
        usable: Callable[[int], object],
        look_ahead: int,
        jitter: Jitter,
    ) -> None:
        self.spend_history = SpendHistory()
        self.prefetch = 0  # a longer look-ahead, until one RSU has given all of it that it will
        self._wallet = wallet
        self._contacts = contacts
        self._usable = usable
        self._look_ahead = look_ahead
        self._jitter = jitter
        self._attempts: dict[int, _Attempt] = {}
        self._fresh: SealingKey | None = None

    @property
    def due(self) -> float:
        return min((attempt.due for attempt in self._attempts.values()), default=inf)

    def forget(self, contact: Contact) -> None:
        self._attempts.pop(contact.rsu.number, None)

    def on_beacon(self, contact: Contact, now: float) -> None:
        attempt = self._attempts.setdefault(contact.rsu.number, _Attempt())
        attempt.seen_busy |= contact.beacon.spread_steps > 0
        # Until the RSU has noticed a crowd, its hint of zero means nothing.
        trusted = attempt.seen_busy or not self._contacts.crowded(contact, now)
        spread = contact.beacon.spread
        if attempt.urgent and not attempt.tries and now + spread < attempt.due < inf:
            attempt.due = now + self._jitter.up_to(spread)
        elif trusted and 0 < attempt.tries < tuning.TRIES_BEFORE_SLOWING:
            attempt.backoff = max(tuning.RETRY, spread)
            due = attempt.retry_at()
            attempt.due = due if due > now else min(attempt.due, now + self._jitter.up_to(attempt.backoff))

    def poll(self, now: float) -> list[bytes]:
        if not self._attempts:
            self._get_ready(now)
        frames = []
        for number, attempt in self._attempts.items():
            contact = self._contacts.live[number]
            wanted = self._wanted(contact, attempt, now)
            if not wanted or self._waits_for_another(attempt):
                attempt.exchange, attempt.due, attempt.tries = None, inf, 0
                continue
            urgent = wanted[0] == self._wallet.anchor.window(now)
            contact.needed_pc = True
            if attempt.due == inf or (urgent and not attempt.urgent):
                crowd = contact.beacon.spread_steps > 0 or (attempt.seen_busy and attempt.urgent)
                attempt.due = now + self._first_wait(contact, urgent, crowd)
            attempt.urgent = urgent
            if now >= attempt.due:
                frames += self._send(contact, attempt, wanted, now)
        return frames

    def on_answer(self, tag: bytes, reply: bytes, now: float) -> dict[int, Pseudonym | Reason] | None:
        """None if the answer is someone else's."""
        for number, attempt in self._attempts.items():
            if attempt.exchange and attempt.exchange.tag == tag:
                results = attempt.exchange.open(reply)
                attempt.exchange, attempt.due, attempt.tries = None, inf, 0
                contact = self._contacts.live[number]
                for window, result in results.items():
                    # A PC pauses its window too: whatever an RSU signs, it cannot make us ask in a loop.
                    passing = result in _PASSING
                    pause = tuning.PAUSE_AFTER_PASSING_REFUSAL if passing else tuning.PAUSE_AFTER_REFUSAL
                    attempt.paused_until[window] = now + pause
                    if isinstance(result, Pseudonym) and contact.pc_at is None:
                        contact.pc_at = now
                return results
        return None

    def _get_ready(self, now: float) -> None:
        """Makes a first request's three keys between RSUs, when time is cheap."""
        self._fresh = self._fresh or SealingKey(self._jitter.bytes(KEY_SIZE))
        if (window := self._wallet.anchor.window(now)) in self._wallet.tokens:
            self._wallet.spendable(window)

    def _wanted(self, contact: Contact, attempt: _Attempt, now: float) -> list[int]:
        """A token is never shown while its PC is usable: overlapping batches would chain a trip together."""
        if not contact.beacon.issuing:
            return []
        wallet, rsu = self._wallet, contact.rsu
        current = wallet.anchor.window(now)
        ahead = min(max(self._look_ahead, self.prefetch), contact.beacon.look_ahead)
        lacking = [
            window
            for window in range(current, current + ahead + 1)
            if not self._usable(window)
            and wallet.has_token(window)
            and wallet.anchor.start_of(window + 1) <= rsu.not_after
        ]
        if not lacking and ahead:
            self.prefetch = 0
        for window in wallet.pseudonyms.keys() & lacking:
            self.spend_history.recall(wallet.pseudonyms[window], wallet.anchor)
        if attempt.paused_until:
            attempt.paused_until = {window: at for window, at in attempt.paused_until.items() if at > now}
        return [
            window
            for window in lacking
            if window not in attempt.paused_until
            and self.spend_history.allows(window, rsu.position, int(now))
        ]

    def _waits_for_another(self, attempt: _Attempt) -> bool:
        """One RSU at a time, unless it does not answer: its beacon may be a recording."""
        return attempt.due == inf and any(
            other.due < inf and other.tries < tuning.TRIES_BEFORE_NEXT_RSU
            for other in self._attempts.values()
        )

    def _first_wait(self, contact: Contact, urgent: bool, crowd: bool) -> float:
        if urgent:
            return self._jitter.up_to(contact.beacon.spread)
        return self._jitter.about(tuning.LOOK_AHEAD_DELAY_IN_CROWD if crowd else tuning.LOOK_AHEAD_DELAY)

    def _send(self, contact: Contact, attempt: _Attempt, wanted: list[int], now: float) -> list[bytes]:
        beacon, exchange = contact.beacon, attempt.exchange
        grown = (
            min(tuning.MAX_RETRY, tuning.RETRY_GROWTH * attempt.backoff) if attempt.tries else tuning.RETRY
        )
        attempt.backoff, attempt.backoff_share = max(grown, beacon.spread), self._jitter.up_to(1.0)
        attempt.tries += 1
        attempt.sent_at = now
        attempt.due = attempt.retry_at()
        windows = wanted[: 1 if attempt.urgent or beacon.spread_steps else MAX_CLAIMS]
        if (
            exchange is None
            or exchange.windows != windows
            or exchange.sealing_key != beacon.sealing_key
            or now - exchange.made_at > tuning.REQUEST_LIFETIME
        ):
            fresh, self._fresh = self._fresh or SealingKey(self._jitter.bytes(KEY_SIZE)), None
            try:
                exchange = Exchange(self._wallet, windows, contact.rsu, beacon.sealing_key, fresh, now)
            except Refused:  # the beacon's key is of small order
                attempt.tries = tuning.TRIES_BEFORE_SLOWING
                return []
            attempt.exchange = exchange
            for window in windows:
                self.spend_history.note(window, contact.rsu.position, int(now))
        return [exchange.frame]

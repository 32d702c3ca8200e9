"""When to ask which RSU for PCs. `selection.py` says for which, and a `Backoff` times each try."""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile
from math import inf

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import PseudonymsIssued
from tvss.navigation.contacts import Contact, Contacts
from tvss.obu import tuning
from tvss.obu.pseudogen import Exchange
from tvss.obu.revoked import OwnRevocation
from tvss.obu.selection import Prefetched, Selection
from tvss.obu.states import REQUEST, Input, Purpose, Request
from tvss.obu.visits import Visits
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.sealing import SealingKey
from tvss.transmit.backoff import LEAST_WINDOW, ROUND_TRIP, Backoff, Jitter
from tvss.transmit.transmitter import Transmitter
from tvss.wire.exchange import MAX_CLAIMS

HEAD_START = 0.1  # seconds for which the first RSU to see a token has it to itself
JUST_HEARD = 0.1  # seconds; an RSU that has been silent for longer may be out of range
LOSSY_LOAD = 0.3  # the share of the channel that others use, from which hidden senders cost many frames
SPARE_COVER = 1.25  # windows of PCs in hand with which a visit can be spared: 20 miles at 65 mph

_PASSING = (Reason.TOKEN_TOO_EARLY, Reason.REQUEST_STALE, Reason.CA_KEY_UNKNOWN, Reason.NOT_ISSUING)


class _Attempt:
    """The dealings with one RSU. Its times are uptimes."""

    def __init__(self, backoff: Backoff) -> None:
        self.backoff = backoff
        self.state = Request.IDLE
        self.exchange: Exchange | None = None
        self.held_until = -inf
        self.urgent = False
        self.first_sent_at = self.sealed_at = -inf
        self.seconds_to_pc: float | None = None  # for the last request that brought one
        self.has_issued = False
        self.first_shown_at: dict[int, float] = {}  # by window
        self.paused_until: dict[int, float] = {}  # by window

    @property
    def due(self) -> float:
        return inf if self.state is Request.IDLE else self.backoff.due

    def move(self, what: Input) -> None:
        self.state = REQUEST[self.state, what]
        if self.state is Request.IDLE:
            self.exchange = None

    def is_asking_for(self, window: int) -> bool:
        return self.exchange is not None and window in self.exchange.windows


class Requester(Component):
    """Gets the PC for now and the look-ahead from the RSUs in range."""

    def __init__(
        self,
        wallet: Wallet,
        contacts: Contacts,
        visits: Visits,
        usable: Callable[[int], object],
        transmitter: Callable[[], Transmitter],
        look_ahead: int,
        jitter: Jitter,
        outlet: Outlet,
        teach_ca_keys: Callable[[Contact], None],
        revocation: OwnRevocation,
    ) -> None:
        self.look_ahead = look_ahead
        self.prefetch = 0  # a longer look-ahead, until one RSU has given all of it that it will
        self.prefetched: Prefetched | None = None  # how the last one ended
        self.refusal: Reason | None = None  # an RSU's last lasting refusal, unless a PC has come since
        self._revocation = revocation
        self._wallet = wallet
        self._history = wallet.spend_history
        self._contacts = contacts
        self._visits = visits
        self._selection = Selection(wallet, contacts, visits, usable)
        self._transmitter = transmitter
        self._jitter = jitter
        self._outlet = outlet
        self._teach_ca_keys = teach_ca_keys
        self._attempts: dict[int, _Attempt] = {}
        self._other_asked_at = -inf

    @property
    def due(self) -> float:
        return min((max(each.due, each.held_until) for each in self._attempts.values()), default=inf)

    def forget(self, contact: Contact) -> None:
        self._attempts.pop(contact.rsu.number, None)

    def dealings(self) -> list[dict[str, object]]:
        """For the link test."""
        return [
            {"rsu": number, "waiting_for_pc": bool(each.exchange), "seconds_to_pc": each.seconds_to_pc}
            for number, each in self._attempts.items()
        ]

    def awaits_answer(self, contact: Contact) -> bool:
        return self._attempts[contact.rsu.number].exchange is not None

    def can_spare(self, contact: Contact) -> bool:
        """Whether buying nothing at this visit is likely to cost no coverage."""
        anchor = self._wallet.anchor
        began = max(contact.began.unix, anchor.start_of(self._visits.window(contact)))
        last = anchor.window(began + SPARE_COVER * anchor.window_seconds)
        return all(window > last and not self.prefetch for window in self._lacking(contact))

    def on_beacon(self, contact: Contact, now: float) -> None:
        if contact.rsu.number not in self._attempts:
            self._attempts[contact.rsu.number] = _Attempt(Backoff(contact.contention, self._jitter))
        attempt = self._attempts[contact.rsu.number]
        attempt.held_until = -inf
        attempt.backoff.on_beacon(now)

    def on_answers(self, now: float) -> None:
        """An RSU is answering somebody, so a fade is over."""
        for contact in self._contacts.live.values():
            contact.contention.answered_at = now
        for attempt in self._attempts.values():
            if attempt.held_until == inf:
                attempt.held_until = -inf

    def on_other_request(self, body: bytes, now: Moment) -> None:
        """Anyone can forge one, so it costs us only our second copies."""
        self._other_asked_at = now.up
        raise Refused(Reason.OVERHEARD)

    def poll(self, now: Moment) -> list[bytes]:
        return [wsm for number in self._attempts for wsm in self._ask(self._contacts.live[number], now.up)]

    def on_answer(self, tag: bytes, reply: bytes, now: float) -> bool:
        """False if the answer is someone else's."""
        for number, attempt in self._attempts.items():
            if attempt.exchange and attempt.exchange.tag == tag:
                results = attempt.exchange.open(reply)
                attempt.move(Input.ANSWERED)
                self._take(results, self._contacts.live[number], attempt, now)
                return True
        return False

    def _ask(self, contact: Contact, now: float) -> list[bytes]:
        attempt = self._attempts[contact.rsu.number]
        wanted = self._wanted(contact, attempt, now)
        urgent = wanted[:1] == [self._visits.window(contact)]
        if not urgent:
            contact.retrying_since = inf
        if not wanted:
            attempt.move(Input.NO_PC_WANTED)
            return []
        contact.needed_pc = True
        if attempt.state is Request.IDLE or (urgent and not attempt.urgent):
            self._begin(attempt.backoff, urgent, now)
        if attempt.state is Request.IDLE:
            attempt.move(Input.PC_WANTED)
        attempt.urgent = urgent
        attempt.held_until = self._held_until(contact, attempt, wanted, now)
        if now < max(attempt.due, attempt.held_until):
            return []
        frames = self._send(contact, attempt, wanted, now)
        self._visits.note(Input.REQUEST_SENT)
        return frames

    def _take(
        self, results: dict[int, Pseudonym | Reason], contact: Contact, attempt: _Attempt, now: float
    ) -> None:
        issued = []
        for window, result in results.items():
            # A PC pauses its window too: whatever an RSU signs, it cannot make us ask in a loop.
            pause = tuning.PAUSE_AFTER_PASSING_REFUSAL if result in _PASSING else tuning.PAUSE_AFTER_REFUSAL
            attempt.paused_until[window] = now + pause
            if isinstance(result, Reason):
                self._outlet.drops[result] += 1
                continue
            if not attempt.has_issued:
                attempt.has_issued, contact.pc_at = True, now
            if window in self._wallet.tokens:
                self._wallet.pseudonyms[window] = result
                issued.append(result)
        if issued:
            attempt.seconds_to_pc = round(now - attempt.first_sent_at, 6)
            self._outlet.emit(PseudonymsIssued(issued))
            self.refusal = None
            self._revocation.doubt()
        refusals = (each for each in results.values() if isinstance(each, Reason) and each not in _PASSING)
        self.refusal = next(refusals, self.refusal)
        if Reason.TOKEN_BLACKLISTED in results.values():
            self._revocation.refused_by_rsu(contact.rsu.number)
        if Reason.CA_KEY_UNKNOWN in results.values():
            self._teach_ca_keys(contact)

    def _ahead(self, contact: Contact) -> int:
        return min(max(self.look_ahead, self.prefetch), contact.beacon.look_ahead)

    def _lacking(self, contact: Contact) -> list[int]:
        return self._selection.lacking(contact, self._ahead(contact))

    def _wanted(self, contact: Contact, attempt: _Attempt, now: float) -> list[int]:
        """The windows for this RSU's next request."""
        current = self._visits.window(contact)
        allowed = [window for window in self._lacking(contact) if self._selection.may_show(window, contact)]
        if self.prefetch and not allowed and contact.beacon.issuing and self._ahead(contact):
            self.prefetch, self.prefetched = 0, self._selection.prefetched(contact, self.prefetch)
        attempt.first_shown_at = {w: at for w, at in attempt.first_shown_at.items() if w >= current}
        attempt.paused_until = {w: at for w, at in attempt.paused_until.items() if at > now}
        # An RSU that has refused one token is shown no later one.
        allowed = list(takewhile(lambda window: window not in attempt.paused_until, allowed))
        if not allowed or allowed[0] == current:
            return allowed[:1]
        if self._visits.purpose(contact) is Purpose.ERRANDS and self.can_spare(contact):
            return []
        windows = self._selection.look_ahead(allowed, contact, attempt.has_issued or self.prefetch > 0)
        return windows[:MAX_CLAIMS]

    def _held_until(self, contact: Contact, attempt: _Attempt, wanted: list[int], now: float) -> float:
        """When this RSU may first be shown these tokens. Nothing that another RSU says makes that later."""
        new = [window for window in wanted if not attempt.is_asking_for(window)]
        at_stake = any(not attempt.urgent or self._history.batches_of(window) for window in new)
        if at_stake and now - contact.heard_at > JUST_HEARD:
            return inf  # until its next beacon
        if now >= attempt.due and self._is_faded(contact, now):
            return inf  # until it is heard again
        shown_at = [
            other.first_shown_at.get(window, -inf)
            for other in self._attempts.values()
            for window in new
            if other.is_asking_for(window)
        ]
        return max(shown_at, default=-inf) + HEAD_START + contact.beacon.spread

    def _is_faded(self, contact: Contact, now: float) -> bool:
        """An RSU with a crowd answers all the time. If we cannot hear that, it could not hear us."""
        silence = now - max(contact.heard_at, contact.contention.answered_at)
        is_busy = contact.contention.spread > LEAST_WINDOW and not self._transmitter().limited
        return is_busy and silence > ROUND_TRIP

    def _begin(self, backoff: Backoff, urgent: bool, now: float) -> None:
        if urgent:
            backoff.begin(now)
        else:
            limited = self._transmitter().limited
            delay = tuning.LOOK_AHEAD_DELAY_WHEN_LIMITED if limited else ROUND_TRIP
            backoff.begin(now, delay, patience=1.0)

    def _send(self, contact: Contact, attempt: _Attempt, windows: list[int], now: float) -> list[bytes]:
        beacon, exchange = contact.beacon, attempt.exchange
        if not attempt.backoff.tries:
            attempt.first_sent_at = now
        attempt.move(Input.REQUEST_SENT)
        if (
            exchange is None
            or exchange.windows != windows
            or exchange.sealing_key != beacon.sealing_key
            or now - attempt.sealed_at > tuning.REQUEST_LIFETIME
        ):
            fresh = SealingKey(self._jitter.bytes(KEY_SIZE))
            try:
                # The beacon's time agrees with our clock, and does not show its error.
                exchange = Exchange(
                    self._wallet, windows, contact.rsu, beacon.sealing_key, fresh, beacon.time, beacon.blanks
                )
            except Refused:  # the beacon's key is of small order
                attempt.backoff.begin(now, tuning.PAUSE_AFTER_PASSING_REFUSAL)
                return []
            attempt.exchange, attempt.sealed_at = exchange, now
            for window in windows:
                attempt.first_shown_at.setdefault(window, now)
                self._history.note(window, contact.rsu, beacon.time)
        if attempt.urgent and attempt.backoff.tries:
            contact.retrying_since = min(contact.retrying_since, now)
        request = attempt.backoff.send(exchange.frame, now, patience=0.0 if attempt.urgent else 1.0)
        return [request, request] if self._goes_twice(contact, attempt, now) else [request]

    def _goes_twice(self, contact: Contact, attempt: _Attempt, now: float) -> bool:
        """Among many neighbours most requests are lost to senders that we cannot hear."""
        transmitter = self._transmitter()
        is_alone = not contact.contention.spread and now - self._other_asked_at > JUST_HEARD
        is_lossy = not transmitter.limited and transmitter.load.at(now) > LOSSY_LOAD
        return attempt.urgent and is_alone and is_lossy

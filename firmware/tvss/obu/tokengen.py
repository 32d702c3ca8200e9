"""TokenGen over the air: keep the stock of tokens up and the EC renewed, through any RSU that is online.

Every request is for the same number of tokens, and a vehicle in good stock takes one grant a window at most.
So neither the length nor the number of its grants tells when it last topped up.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import IdentityChanged, TokensReceived
from tvss.limits import BoundedTable
from tvss.navigation.contacts import Contact, Contacts
from tvss.obu import tuning
from tvss.obu.revoked import OwnRevocation
from tvss.obu.states import STOCK, Input, Purpose, RevokedBy, Stock
from tvss.obu.visits import Visits
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.sealing import ReplyKey, SealingKey
from tvss.pki.tokengen import MAX_OVER_THE_AIR, WindowRange, make_request, read_slice, request_tag
from tvss.transmit.backoff import Jitter
from tvss.wire.frames import TokenRequest, TokenSlice

AFTER_PURCHASE = 1.0  # seconds, or about, so that an RSU cannot tell which buyer's top-up it carries
BETWEEN_SLICES = 0.8  # seconds, or about; under the EU's limits a grant comes a few frames a second
NEXT_WINDOWS = 4  # with a token missing among these, a top-up waits for nothing
RENEWAL_OVERDUE = 3 / 4  # of an EC's life. The CA offers a new one from half, so ordinary grants bring it
RENEWAL_RETRY = 86_400  # seconds, or a sixteenth of that life: a 0.1.0 CA never renews

# The carrier can bring these about by delay, so they are no reason to wait.
_LATE = (Reason.WINDOW_PAST, Reason.REQUEST_STALE)


class _Ask(NamedTuple):
    rsu: int
    made_at: float
    frame: bytes


class TopUp(Component):
    """Counts the tokens, asks for those that are missing, and takes in the CA's grants."""

    due = inf

    def __init__(
        self,
        wallet: Wallet,
        contacts: Contacts,
        visits: Visits,
        stock: int,
        jitter: Jitter,
        outlet: Outlet,
        revocation: OwnRevocation,
    ) -> None:
        self._revocation = revocation
        self._outlet = outlet
        self.state = Stock.ENOUGH
        self.refusal: Reason | None = None  # the CA's last word, if it was no
        self._wallet = wallet
        self._contacts = contacts
        self._visits = visits
        self._stock = stock
        self._jitter = jitter
        self._reply_keys: BoundedTable[bytes, ReplyKey] = BoundedTable(tuning.OPEN_TOP_UPS)
        self._ask: _Ask | None = None
        self._to_fetch: list[int] = []
        self._last_asked = 0  # window
        self._window = 0  # in which the tokens were last counted
        self._generations = 0  # how many CA keys were known then
        self._refused_in = 0
        self._renewal_answered_at = -inf

    def recount(self) -> None:
        """For when tokens have come by another way."""
        self.state, self.refusal, self._generations = Stock.ENOUGH, None, 0

    def is_low(self, window: int) -> bool:
        self._count(window)
        return self.state is Stock.LOW

    def waits_for(self, contact: Contact) -> bool:
        """Whether there is a top-up that this RSU could carry."""
        if not contact.beacon.online or contact.beacon.spread_steps:
            return False
        self._count(max(map(self._visits.window, self._contacts.live.values())))
        return self.state in (Stock.DUE, Stock.LOW)

    def poll(self, now: Moment) -> list[bytes]:
        carriers = [
            contact
            for contact in self._contacts.live.values()
            if self.waits_for(contact)
            and (self.state is Stock.LOW or self._visits.purpose(contact) is Purpose.ERRANDS)
        ]
        if not carriers:
            self.due, self._ask = inf, None
            return []
        if self.due == inf:
            self.due = now.up + self._jitter.about(self._first_wait(carriers[0]))
        if now.up < self.due:
            return []
        self.due = now.up + self._jitter.about(tuning.TOP_UP_RETRY)
        ask = self._ask
        contact = next((contact for contact in carriers if ask and contact.rsu.number == ask.rsu), None)
        if ask is None or contact is None or now.up - ask.made_at > tuning.TOP_UP_LIFETIME:
            # By lot, so that an RSU that swallows requests cannot keep us from one that carries them.
            contact = self._jitter.choose(carriers)
            ask = self._ask = self._seal(contact, now.up)
        self.due += self._jitter.up_to(contact.contention.errand_wait)
        self._visits.note(Input.ERRAND_BEGUN)
        return [ask.frame]

    def on_slice(self, body: bytes, now: Moment) -> None:
        tag, sealed = TokenSlice.parse(body)
        if tag not in self._reply_keys:
            raise Refused(Reason.OVERHEARD)
        result = read_slice(self._reply_keys[tag], sealed)
        if isinstance(result, Reason):
            del self._reply_keys[tag]
            self.refusal, self._ask = result, None
            if result is Reason.EC_BLACKLISTED:
                self._revocation.hear(RevokedBy.CA)
            if result not in _LATE and self.state in (Stock.DUE, Stock.LOW):
                self._move(Input.CA_REFUSED)
                self._refused_in = self._window
            raise Refused(result)
        wallet, came = self._wallet, {token.window for token in result.tokens}
        gained = wallet.add_tokens(
            token for token in result.tokens if token.window < self._window + self._stock
        )
        renewed = bool(result.certificate and wallet.renew(result.certificate))
        if not came.isdisjoint(self._to_fetch):
            self._to_fetch = [window for window in self._to_fetch if window not in came]
            self.refusal, self._ask = None, None
            more_to_come = max(came) < self._last_asked - 1  # a renewed EC may have taken the last place
            self.due = now.up + self._jitter.about(BETWEEN_SLICES if more_to_come else tuning.TOP_UP_GAP)
            self._renewal_answered_at = wallet.anchor.start_of(self._window)
            if not self._to_fetch and self.state in (Stock.DUE, Stock.LOW):
                self._move(Input.FETCHED)
        if not (gained or renewed):
            raise Refused(Reason.REPEAT)
        self._revocation.clear()
        self._outlet.emit(TokensReceived(gained))
        if renewed:
            self._outlet.emit(IdentityChanged())
        self._outlet.wake()

    def _move(self, what: Input) -> None:
        self.state = STOCK[self.state, what]

    def _count(self, current: int) -> None:
        wallet = self._wallet
        if (current, len(wallet.anchor.keys)) == (self._window, self._generations):
            return
        self._window, self._generations = current, len(wallet.anchor.keys)
        if self.state is Stock.REFUSED:
            if 0 <= current - self._refused_in < tuning.WINDOWS_AFTER_CA_REFUSAL:
                return
            self._move(Input.PAUSE_OVER)
        wanted = range(max(current, wallet.ratchet.window), current + self._stock)
        missing = [window for window in wanted if not wallet.has_token(window)]
        one_grant = max(1, min(tuning.TOP_UP_AT, self._stock // 4))
        low = bool(missing) and missing[0] < current + max(NEXT_WINDOWS, self._stock // 2)
        if not missing and self._renewal_is_overdue():
            missing, low = [*wanted[:1]], True
        if not missing and self.state is not Stock.ENOUGH:
            self._move(Input.FETCHED)
        elif missing and (low or self._renewal_is_overdue()) and self.state is not Stock.LOW:
            self._move(Input.HALF_MISSING)
        elif len(missing) >= one_grant and self.state is Stock.ENOUGH:
            self._move(Input.GRANT_MISSING)
        self._to_fetch = missing if self.state is Stock.LOW else missing[:one_grant]

    def _renewal_is_overdue(self) -> bool:
        certificate, time = self._wallet.certificate, self._wallet.anchor.start_of(self._window)
        life = certificate.not_after - certificate.not_before
        return time >= certificate.not_before + RENEWAL_OVERDUE * life and abs(
            time - self._renewal_answered_at
        ) >= min(RENEWAL_RETRY, life / 16)

    def _first_wait(self, contact: Contact) -> float:
        can_wait = all(map(self._wallet.has_token, range(self._window, self._window + NEXT_WINDOWS)))
        buying = self._visits.purpose(contact) in (Purpose.OPEN, Purpose.PSEUDONYMS)
        return AFTER_PURCHASE if buying and can_wait else tuning.TOP_UP_DELAY

    def _seal(self, contact: Contact, now: float) -> _Ask:
        """Sealed afresh for each RSU, and resumed by window number alone, so nothing links two contacts."""
        wallet, rsu = self._wallet, contact.rsu.number
        lapses_at = contact.beacon.time + tuning.TOP_UP_LAPSES_AFTER
        window_range = WindowRange(self._to_fetch[0], min(MAX_OVER_THE_AIR, self._stock), lapses_at)
        self._last_asked = window_range.first_window + window_range.windows - 1
        fresh = SealingKey(self._jitter.bytes(KEY_SIZE))
        sealed, reply_key = make_request(
            wallet.anchor.newest, wallet.certificate, wallet.key, window_range, fresh
        )
        self._reply_keys.put(request_tag(sealed), reply_key)
        return _Ask(rsu, now, TokenRequest(rsu, sealed).encode())

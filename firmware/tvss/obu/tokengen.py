"""TokenGen over the air: keep the stock of tokens full, a frameful at a time, through any RSU."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.obu import tuning
from tvss.obu.contacts import Contacts
from tvss.obu.jitter import Jitter
from tvss.obu.wallet import Wallet
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.sealing import ReplyKey, SealingKey
from tvss.pki.tokengen import MAX_OVER_THE_AIR, WindowRange, make_request, open_part, request_tag
from tvss.wire.frames import TokenPart, TokenRequest


class _Ask(NamedTuple):
    rsu: int
    made_at: float
    frame: bytes


class TopUp:
    def __init__(self, wallet: Wallet, contacts: Contacts, stock: int, jitter: Jitter) -> None:
        self.due = inf
        self.refusal: Reason | None = None  # the CA's last word, if it was no
        self._wallet = wallet
        self._contacts = contacts
        self._stock = stock
        self._jitter = jitter
        self._reply_keys: BoundedTable[bytes, ReplyKey] = BoundedTable(tuning.OPEN_TOP_UPS)
        self._ask: _Ask | None = None
        self._missing: list[int] = []
        self._counted_for: tuple[int, int] | None = None
        self._paused_in = range(0)

    def recount(self) -> None:
        """For when tokens have come by another way."""
        self._counted_for, self._missing, self.refusal = None, [], None

    def poll(self, now: float) -> list[bytes]:
        carriers = [contact for contact in self._contacts.live.values() if contact.beacon.online]
        window = self._wallet.anchor.window(now)
        if not carriers or window in self._paused_in or not self._count_missing(window):
            self.due, self._ask = inf, None
            return []
        if self.due == inf:
            self.due = now + self._jitter.about(tuning.TOP_UP_DELAY)
        if now < self.due:
            return []
        self.due = now + self._jitter.about(tuning.TOP_UP_RETRY)
        ask = self._ask
        if ask is None or ask.rsu not in self._contacts.live or now - ask.made_at > tuning.TOP_UP_LIFETIME:
            # By lot, so that an RSU that swallows requests cannot keep us from one that carries them.
            ask = self._ask = self._seal(carriers[int(self._jitter.up_to(len(carriers)))].rsu.number, now)
        contact = self._contacts.live[ask.rsu]
        if self._contacts.crowded(contact, now):
            self.due += self._jitter.up_to(tuning.TOP_UP_LIFETIME)
        return [] if contact.beacon.spread_steps else [ask.frame]

    def on_part(self, part: TokenPart, now: float) -> list[int]:
        """The windows that gained a token."""
        if part.tag not in self._reply_keys:
            raise Refused(Reason.OVERHEARD)
        result = open_part(self._reply_keys[part.tag], part.sealed)
        if isinstance(result, Reason):
            del self._reply_keys[part.tag]
            window = self._wallet.anchor.window(now)
            # A window that ended on the way is no reason to wait.
            if result is not Reason.WINDOW_PAST:
                self._paused_in = range(window, window + tuning.WINDOWS_AFTER_CA_REFUSAL)
            self.refusal, self._ask = result, None
            raise Refused(result)
        gained = self._wallet.add_tokens(result)
        if not gained:
            raise Refused(Reason.REPEAT)
        self._missing = [window for window in self._missing if window not in gained]
        self.refusal, self._ask = None, None
        self.due = now + self._jitter.about(tuning.TOP_UP_GAP)
        return gained

    def _count_missing(self, current: int) -> int:
        wallet = self._wallet
        if self._counted_for != (current, len(wallet.anchor.keys)):
            self._counted_for = (current, len(wallet.anchor.keys))
            wanted = range(max(current, wallet.ratchet.window), current + self._stock)
            missing = [window for window in wanted if not wallet.has_token(window)]
            # Once begun it goes on to the end. Otherwise it waits for a day's worth, or for a gap close by.
            enough = min(tuning.TOP_UP_AT, self._stock // 2)
            due = self._missing or len(missing) >= enough or (missing and missing[0] < current + enough)
            self._missing = missing if due else []
        return len(self._missing)

    def _seal(self, rsu: int, now: float) -> _Ask:
        """Sealed afresh for each RSU, and resumed by window number alone, so nothing links two contacts."""
        wallet, first = self._wallet, self._missing[0]
        last = max(window for window in self._missing[:MAX_OVER_THE_AIR] if window < first + MAX_OVER_THE_AIR)
        window_range = WindowRange(first, last - first + 1, int(now) + tuning.TOP_UP_LAPSES_AFTER)
        fresh = SealingKey(self._jitter.bytes(KEY_SIZE))
        sealed, reply_key = make_request(
            wallet.anchor.newest, wallet.certificate, wallet.key, window_range, fresh
        )
        self._reply_keys.put(request_tag(sealed), reply_key)
        return _Ask(rsu, now, TokenRequest(rsu, sealed).encode())

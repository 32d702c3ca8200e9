"""An RSU's blanks. They are kept in memory alone, so that no crash can make it use one twice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from tvss.pki.anchor import Anchor
from tvss.pki.blank import BLANK_REACH, generation_of, unfold
from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.pseudonym import sign_pc
from tvss.pki.redemption import Claim
from tvss.pki.stock import BLANKS_PER_REPLY

LEAST_STOCK = 2 * BLANKS_PER_REPLY  # for each epoch
MOST_STOCK = 16_384  # 2.5 MiB
WINDOWS_AHEAD = BLANK_REACH - 2  # one window of its reach is for the way from the zone's centre

Shelves = dict[int, list[bytes]]  # held blanks, by epoch
Signed = tuple[int, bytes, bytes]  # window, token id, and the PC's signature with its blank after it


class Stock:
    """Signs PCs under blanks, and says how many more to order."""

    def __init__(self, anchor: Anchor, shelves: Shelves | None = None) -> None:
        self._anchor = anchor
        self._shelves = dict(shelves or {})
        self._used: Counter[int] = Counter()  # by epoch
        self._signed: dict[int, dict[bytes, bytes]] = {}  # by window and token id, so a retry costs no blank
        self._reviewed: object = None

    def count(self, window: int) -> int:
        return len(self._shelf(self._anchor.epoch(window)))

    def add(self, epoch: int, blanks: Iterable[bytes]) -> None:
        self._shelves.setdefault(epoch, []).extend(held for held in blanks if self._lasts(held, epoch))

    def review(self, window: int) -> None:
        """Erases what is past, and blanks whose CA key will retire before they do."""
        if self._reviewed != (state := (window, len(self._anchor.keys))):
            self._reviewed, present = state, self._anchor.epoch(window)
            self._signed = {held: signed for held, signed in self._signed.items() if held >= window}
            self._used = Counter({epoch: used for epoch, used in self._used.items() if epoch >= present - 1})
            self._shelves = {
                epoch: [held for held in shelf if self._lasts(held, epoch)]
                for epoch, shelf in self._shelves.items()
                if epoch >= present
            }

    def wanted(self, now: float) -> int | None:
        """The epoch for which to order next. It aims to last, at the recent rate, until the next one ends."""
        window = self._anchor.window(now)
        epoch = self._anchor.epoch(window)
        starts, ends = self._anchor.span_of(epoch)
        demand = max(self._used[epoch - 1], self._used[epoch])
        for wanted, share in ((epoch, (ends - now) / (ends - starts)), (epoch + 1, 1.0)):
            aim = min(max(demand * share, LEAST_STOCK), MOST_STOCK)
            if len(self._shelves.get(wanted, ())) + BLANKS_PER_REPLY <= aim:
                return wanted
        return None

    def sign(self, claim: Claim, news: list[Signed]) -> bytes | None:
        """The PC's signature and its blank, unless there is none left. A new one is added to `news`."""
        window, token_id = claim.token.window, claim.token.id
        signed = self._signed.get(window, {}).get(token_id)
        if signed is None and (shelf := self._shelf(self._anchor.epoch(window))):
            blank, key = unfold(shelf.pop())
            signed = sign_pc(key, blank, claim.pc_id, claim.public, window, BLANK_REACH) + blank.raw
            news.append((window, token_id, signed))
            self._note(window, token_id, signed)
        return signed

    def lend(self, count: int, window: int) -> Shelves:
        """Enough for a helper to sign so many PCs, in whichever epoch they fall."""
        lent = {}
        for epoch in {self._anchor.epoch(window), self._anchor.epoch(window + WINDOWS_AHEAD)}:
            if shelf := self._shelf(epoch, count):
                lent[epoch] = shelf[-count:]
                del shelf[-count:]
        return lent

    def take_back(self, loans: Iterable[Shelves], adopted: Iterable[Signed] = ()) -> None:
        """A blank that a helper signed with has been used only if that answer goes out."""
        gone = set()
        for window, token_id, signed in adopted:
            self._note(window, token_id, signed)
            gone.add(signed[-SIGNATURE_SIZE:])  # the CA's signature ends a blank, held or not
        for lent in loans:
            for epoch, blanks in lent.items():
                self.add(epoch, [held for held in blanks if held[-SIGNATURE_SIZE:] not in gone])

    def _shelf(self, epoch: int, needed: int = 1) -> list[bytes]:
        """It may hold fewer than are `needed`."""
        return self._shelves.get(epoch, [])

    def _note(self, window: int, token_id: bytes, signed: bytes) -> None:
        self._signed.setdefault(window, {})[token_id] = signed
        self._used[self._anchor.epoch(window)] += 1

    def _lasts(self, held: bytes, epoch: int) -> bool:
        return not self._anchor.is_retired(generation_of(held), self._anchor.span_of(epoch)[1] - 1)

"""The STOCK call: blanks and opening keys come from the CA, sealed so that the backend reads neither."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from functools import partial

from tvss.backhaul.caller import FIRST_BACKOFF, MAX_BACKOFF, Call
from tvss.component import Component
from tvss.errors import Refused, TvssError
from tvss.events import Event, Recorded
from tvss.host.https import ServerError
from tvss.host.loop import OnLoop
from tvss.pki.blank import BLANK_REACH, generation_of
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.sealing import SealingKey
from tvss.pki.stock import BLANKS_PER_REPLY, Delivery, Order
from tvss.rsu.standing import Standing
from tvss.rsu.stock import Stock
from tvss.wire import backhaul
from tvss.wire.cbor import CborError, field

LOOK_EVERY = 5.0  # seconds; a sale makes it look at once
MAX_STOCK_BACKOFF = 120.0  # a CA that gives no blanks is not likely to change its mind soon
SHORT = BLANKS_PER_REPLY // 2


def post_sealed(call: Call, path: str, document: dict[str, object]) -> dict[str, object]:
    """A call on one of the two routes that an earlier backend lacks."""
    try:
        return call(path, document)
    except ServerError as error:
        if error.status != 404:
            raise
        cure = "upgrade it, or set 'records' to 'clear'"
        raise TvssError(f"the backend is of a release that takes no sealed records: {cure}") from None


def order(standing: Standing, call: Call, epoch: int, blanks: int, now: float) -> Delivery:
    # A clock that is out of range is for the call to refuse.
    wanted = Order(standing.certificate, epoch % 2**32, blanks, int(now) % 2**32)
    request, reply_key = wanted.seal(standing.anchor.newest, standing.key, SealingKey(os.urandom(KEY_SIZE)))
    answer = post_sealed(call, backhaul.STOCK, {"request": request})
    return Delivery.open(reply_key, field(answer, "reply", bytes))


class Restock(Component):
    """Keeps the stock full, on a thread of its own. A failure is a problem only once blanks run short."""

    def __init__(
        self,
        standing: Standing,
        stock: Stock,
        call: Call,
        on_loop: OnLoop,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._standing = standing
        self._stock = stock
        self._call = call
        self._on_loop = on_loop
        self._clock = clock
        self._sold = threading.Event()
        self._backoff = FIRST_BACKOFF

    def handle(self, event: Event) -> None:
        if isinstance(event, Recorded) and self._stock.wanted(self._clock()) is not None:
            self._sold.set()

    def keep_up(self) -> None:
        """For `Caller.repeat`, which reports what this raises."""
        if self._stock.wanted(self._clock()) is None:
            self._sold.wait(LOOK_EVERY)
        self._sold.clear()
        if self.fill():
            self._backoff = FIRST_BACKOFF
        else:
            time.sleep(self._backoff)
            self._backoff = min(2 * self._backoff, MAX_BACKOFF)

    def fill(self) -> bool:
        """False if an order has failed, but the stock will do for now."""
        try:
            while (epoch := self._stock.wanted(self._clock())) is not None:
                self._order_for(epoch)
        except (TvssError, Refused, CborError) as error:
            left = self._stock.count(self._standing.anchor.window(self._clock()))
            if left >= SHORT:
                return False
            raise TvssError(f"short of blanks ({left} left), so PCs will name this RSU; {error}") from None
        return True

    def _order_for(self, epoch: int) -> None:
        certificate = self._standing.certificate
        if certificate.max_reach < BLANK_REACH:
            raise TvssError(
                f"its max_reach is under {BLANK_REACH}: enrol it again, or set 'records' to 'sealed'"
            )
        blanks = order(self._standing, self._call, epoch, BLANKS_PER_REPLY, self._clock()).blanks
        if not blanks:
            raise TvssError("the CA gives it no more: see `tvss-ca configure --blanks`")
        # A buyer has checked our beacon, so it knows that certificate's CA key. It may lack a later one.
        if not certificate.generation == generation_of(blanks[0]) == self._standing.anchor.newest.generation:
            raise TvssError("the CA has a new key, and this RSU's certificate has yet to be renewed")
        self._on_loop(partial(self._stock.add, epoch, blanks))

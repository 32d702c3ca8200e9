"""Which tokens to show an RSU. Each can be in two batches at most, so a second showing is spent with care."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from tvss.navigation.contacts import Contact, Contacts
from tvss.obu.visits import Visits
from tvss.obu.wallet import Wallet


class Prefetched(NamedTuple):
    """How a prefetch ended. The fields and their values are public."""

    asked: int  # windows ahead
    allowed: int  # by the RSU
    missing: int  # windows with no PC, of this one and those asked for
    cause: str | None  # why the first of them has none


class Selection:
    """Picks tokens, by their windows, for the requester to time and send."""

    def __init__(
        self, wallet: Wallet, contacts: Contacts, visits: Visits, usable: Callable[[int], object]
    ) -> None:
        self._wallet = wallet
        self._history = wallet.spend_history
        self._contacts = contacts
        self._visits = visits
        self._usable = usable

    def could_buy(self, window: int, contact: Contact) -> bool:
        return (
            contact.beacon.issuing
            and self._wallet.has_token(window)
            and self._wallet.anchor.start_of(window + 1) <= contact.rsu.not_after
        )

    def lacking(self, contact: Contact, ahead: int) -> list[int]:
        """The windows with no usable PC that this RSU could issue for. No other token is ever shown."""
        current = self._visits.window(contact)
        windows = range(current, current + ahead + 1)
        return [window for window in windows if not self._usable(window) and self.could_buy(window, contact)]

    def prefetched(self, contact: Contact, asked: int) -> Prefetched:
        """For when this RSU has given all that it will."""
        current, allowed = self._visits.window(contact), contact.beacon.look_ahead
        missing = [window for window in range(current, current + asked + 1) if not self._usable(window)]
        if not missing:
            cause = None
        elif missing[0] > current + allowed:
            cause = "rsu_limit"
        elif not self._wallet.has_token(missing[0]):
            cause = "no_token"
        else:
            cause = "token_shown" if self.could_buy(missing[0], contact) else "rsu_expires"
        return Prefetched(asked, allowed, len(missing), cause)

    def may_show(self, window: int, contact: Contact) -> bool:
        history, rsu, time = self._history, contact.rsu, contact.beacon.time
        if window in self._wallet.pseudonyms:
            history.recall(self._wallet.pseudonyms[window])
        links = history.would_link(window, history.batch_at(rsu, time))
        # The RSU that had the first showing gets the second only when there is no one else to ask.
        if links and history.batches_of(window)[0].rsu == rsu.number:
            sellers = [other for other in self._contacts.live.values() if self.could_buy(window, other)]
            if window != self._visits.window(contact) or len(sellers) > 1:
                return False
        return history.allows(window, rsu, time)

    def look_ahead(self, allowed: list[int], contact: Contact, worth_the_risk: bool) -> list[int]:
        """New tokens go first, since their answer shows whether a second showing is worth the risk."""
        history, first = self._history, allowed[0]
        batch = history.batch_at(contact.rsu, contact.beacon.time)
        if free := [window for window in allowed if not history.would_link(window, batch)]:
            return free
        earlier = history.batches_of(first)
        needed_next = first == self._visits.window(contact) + 1
        if worth_the_risk or needed_next or earlier[0].rsu in self._contacts.live:
            return [window for window in allowed if history.batches_of(window) == earlier]
        return []

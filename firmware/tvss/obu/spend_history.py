"""Where and when each token has been shown, which decides where it may be shown next.

It guards against two things. A vehicle whose clock or position jumps must not sign its own conviction as a
clone. And a token that bought nothing has to be shown again, which links the two batches that hold it: RSUs
that withheld a PC at every visit could chain a whole trip. So each batch is linked to one other at most.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from tvss.limits import BoundedTable
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import FIRST_BLANK_NUMBER, RsuCertificate
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.redemption import MAX_RIVAL_WINDOWS, Sighting, contradict, is_relocated
from tvss.pki.region import Position, too_far_apart

CLAIMS_PER_BATCH = 256  # for one token; so an RSU that draws out claims uses up only its own share
EDGE_GRACE = 1 / 30  # of a window: a batch that was begun this near its end may run over into the next
UNKNOWN_TIME = 0


class Batch(NamedTuple):
    """Names the tokens that one RSU was shown in one window."""

    rsu: int
    window: int


class Showing(NamedTuple):
    """One claim that this vehicle has signed."""

    window: int  # the token's
    batch: Batch
    position: Position  # the RSU's
    time: int


class SpendHistory:
    """Every claim for the tokens in hand. `unsaved` must reach a file before its request is sent."""

    def __init__(self, anchor: Anchor) -> None:
        self.unsaved: list[Showing] = []
        self._anchor = anchor
        self._by_token: dict[int, dict[Batch, list[Showing]]] = {}
        self._began: dict[tuple[int, int], int] = {}  # by batch
        self._linked: dict[Batch, Batch] = {}
        # By window, the tokens shown at two distant places. Two convict if they contradict each other.
        self._relocated: BoundedTable[int, list[Sighting]] = BoundedTable(2 * MAX_RIVAL_WINDOWS + 1)

    @property
    def windows(self) -> Iterable[int]:
        return self._by_token

    @property
    def showings(self) -> list[Showing]:
        return [showing for window in sorted(self._by_token) for showing in self._showings_of(window)]

    def batches_of(self, window: int) -> list[Batch]:
        return list(self._by_token.get(window, ()))

    def last_place_of(self, window: int) -> Position | None:
        return self._showings_of(window)[-1].position if window in self._by_token else None

    def batch_at(self, rsu: RsuCertificate, time: int) -> Batch:
        window = self._anchor.window(time)
        began = self._began.get((rsu.number, window - 1), 0)
        return Batch(rsu.number, window - (time - began <= EDGE_GRACE * self._anchor.window_seconds))

    def has_batch(self, batch: Batch) -> bool:
        return batch in self._began

    def would_link(self, window: int, batch: Batch) -> bool:
        """Whether showing the token in this batch would use up its one second showing."""
        batches = self.batches_of(window)
        return bool(batches) and batches[0] not in self._linked and batch not in batches

    def allows(self, window: int, rsu: RsuCertificate, time: int) -> bool:
        if window not in self._by_token:
            return True
        if (
            self.batches_of(window)[0].rsu >= FIRST_BLANK_NUMBER
        ):  # `recall` had a blank, which hides the place
            return False
        batch = self.batch_at(rsu, time)
        return (
            len(self._by_token[window].get(batch, ())) < CLAIMS_PER_BATCH
            and not self._would_chain(window, batch)
            and not self._would_convict(window, rsu.position, time)
        )

    def note(self, window: int, rsu: RsuCertificate, time: int) -> None:
        self._note(Showing(window, self.batch_at(rsu, time), rsu.position, time))

    def recall(self, pseudonym: Pseudonym) -> None:
        """With no history, as after an upgrade, a PC still tells where its token was spent, if not when."""
        if pseudonym.window not in self._by_token:
            batch = Batch(pseudonym.issuer.number, pseudonym.window - pseudonym.reach + 1)
            self._note(Showing(pseudonym.window, batch, pseudonym.issuer.position, UNKNOWN_TIME))

    def restore(self, showings: Iterable[Showing]) -> None:
        for showing in showings:
            self._add(showing)

    def forget_before(self, window: int) -> None:
        """An earlier token is kept while it links a batch in hand, or could convict with a token in hand."""
        showings = self.showings
        in_hand = [showing for showing in showings if showing.window >= window]
        batches, since = {each.batch for each in in_hand}, min((each.time for each in in_hand), default=inf)
        kept = {
            each.window
            for each in showings
            if len(self._by_token[each.window]) > 1 and (each.batch in batches or each.time >= since)
        }
        self._by_token, self._began, self._linked = {}, {}, {}
        self.restore(showing for showing in showings if showing.window >= window or showing.window in kept)
        self.unsaved = [showing for showing in self.unsaved if showing.window in self._by_token]

    def _would_chain(self, window: int, batch: Batch) -> bool:
        first = self.batches_of(window)[0]
        if batch == first:
            return False
        return self._linked[first] != batch if first in self._linked else batch in self._linked

    def _would_convict(self, window: int, position: Position, time: int) -> bool:
        earlier = self._sightings(window)
        sightings = [*earlier, (position, time)]
        if (
            self._relocated
            and is_relocated(sightings)
            and any(contradict(sightings, other) for other in self._relocated.values())
        ):
            return True
        return any(
            too_far_apart(position, time, place, time if then == UNKNOWN_TIME else then)
            for place, then in earlier
            if place != position  # only to save time: one place is never too far from itself
        )

    def _note(self, showing: Showing) -> None:
        if self._add(showing):
            self.unsaved.append(showing)

    def _add(self, showing: Showing) -> bool:
        window, batch = showing.window, showing.batch
        batches = self._by_token.setdefault(window, {})
        if showing in batches.setdefault(batch, []):
            return False
        batches[batch].append(showing)
        self._began[batch] = min(showing.time, self._began.get(batch, showing.time))
        if (first := next(iter(batches))) != batch:
            self._linked[first], self._linked[batch] = batch, first
        if len(batches) > 1 and is_relocated(sightings := self._sightings(window)):  # one batch is one place
            self._relocated.put(window, sightings)
        return True

    def _showings_of(self, window: int) -> list[Showing]:
        return [showing for batch in self._by_token[window].values() for showing in batch]

    def _sightings(self, window: int) -> list[Sighting]:
        return [(showing.position, showing.time) for showing in self._showings_of(window)]

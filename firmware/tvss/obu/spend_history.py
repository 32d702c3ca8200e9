"""Where and when each token has been signed away, so that a vehicle never signs its own conviction.

With a true clock and position this never objects. It is there for the day that they jump.
"""

from __future__ import annotations

from collections.abc import Iterable

from tvss.obu.tuning import RSUS_PER_TOKEN
from tvss.pki.anchor import Anchor
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.region import Position, too_far_apart


class SpendHistory:
    def __init__(self) -> None:
        # Window, then an RSU's position: the first and the last time signed for.
        self._signed: dict[int, dict[Position, tuple[int, int]]] = {}

    @property
    def windows(self) -> Iterable[int]:
        return self._signed

    def recall(self, pseudonym: Pseudonym, anchor: Anchor) -> None:
        """After a restart, a PC still tells where its token was spent, and in which window."""
        if pseudonym.window not in self._signed:
            issued = pseudonym.window - pseudonym.reach + 1
            for time in (anchor.start_of(issued), anchor.start_of(issued + 1)):
                self.note(pseudonym.window, pseudonym.issuer.position, time)

    def allows(self, window: int, position: Position, time: int) -> bool:
        signed = self._signed.get(window, {})
        if position not in signed and len(signed) >= RSUS_PER_TOKEN:
            return False
        return not any(
            too_far_apart(position, time, place, min(max(time, first), last))
            for place, (first, last) in signed.items()
        )

    def note(self, window: int, position: Position, time: int) -> None:
        signed = self._signed.setdefault(window, {})
        first, last = signed.get(position, (time, time))
        signed[position] = (min(first, time), max(last, time))

    def forget_before(self, window: int) -> None:
        self._signed = {held: signed for held, signed in self._signed.items() if held >= window}

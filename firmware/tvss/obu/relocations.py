"""The claims for tokens that this vehicle has shown at two distant places.

Two such tokens convict a vehicle if their claims contradict each other. With a true position they never do.
"""

from __future__ import annotations

from collections.abc import Collection

from tvss.limits import BoundedTable
from tvss.pki.redemption import MAX_RIVAL_WINDOWS, Sighting, contradict, is_relocated


class Relocations:
    """Takes all the sightings of one window's token, the one that is about to be signed included."""

    def __init__(self) -> None:
        self._by_window: BoundedTable[int, Collection[Sighting]] = BoundedTable(2 * MAX_RIVAL_WINDOWS + 1)

    def allow(self, sightings: Collection[Sighting]) -> bool:
        return not (
            self._by_window
            and is_relocated(sightings)
            and any(contradict(sightings, other) for other in self._by_window.values())
        )

    def note(self, window: int, sightings: Collection[Sighting]) -> None:
        if is_relocated(sightings):
            self._by_window.put(window, sightings)

"""The lists of PCs that a box holds from one backend, with a share for each RSU that gave some."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from tvss.limits import BoundedTable

if TYPE_CHECKING:
    from tvss.pki.pcrl import SignedList

MAX_HELD = 200_000  # PCs: three of the largest lists
LEAST_ROOM = 512  # what a short list counts for, since each list held slows a look-up
SUPPLIERS = 64
KNOWN_PCS = 2048


def _room(lists: Iterable[SignedList]) -> int:
    return sum(max(LEAST_ROOM, held.count) for held in lists)


class ListShares:
    """A list stays while any RSU's share has it, so no RSU can push out or take back what another gave."""

    def __init__(self) -> None:
        self.lists: dict[bytes, SignedList] = {}  # by digest, in order of arrival
        self._shares: BoundedTable[int, dict[bytes, SignedList]] = BoundedTable(SUPPLIERS)
        self._arrivals: dict[bytes, int] = {}
        self._arrived = 0
        # For each PC asked about: how many lists had arrived by then, and which of them lists it.
        self._verdicts: BoundedTable[tuple[int, bytes], tuple[int, bytes]] = BoundedTable(KNOWN_PCS)

    def add(self, signed: SignedList, supplier: int) -> int:
        """Returns how many PCs there was no room for. The largest share gives up its last list."""
        if is_new := signed.digest not in self.lists:
            self._arrived += 1
            self.lists[signed.digest], self._arrivals[signed.digest] = signed, self._arrived
        is_crowded = supplier not in self._shares and len(self._shares) == SUPPLIERS
        share = self._shares.pop(supplier, {})
        share[signed.digest] = self.lists[signed.digest]
        self._shares.put(supplier, share)
        lost = self._drop_unclaimed() if is_crowded else 0
        while is_new and _room(self.lists.values()) > MAX_HELD:
            max(self._shares.values(), key=lambda share: _room(share.values())).popitem()
            lost += self._drop_unclaimed()
        return lost

    def narrow(self, supplier: int, digests: Iterable[bytes]) -> None:
        """The RSU's share becomes these lists, in this order, which supersede whatever else it gave."""
        if share := self._shares.get(supplier):
            self._shares[supplier] = {digest: share[digest] for digest in digests if digest in share}
            self._drop_unclaimed()

    def expire(self, oldest_window: int) -> None:
        for supplier, share in list(self._shares.items()):
            self._shares[supplier] = {
                digest: held for digest, held in share.items() if held.count_from(oldest_window)
            }
            if not self._shares[supplier]:
                del self._shares[supplier]
        self._drop_unclaimed()
        self._verdicts.clear()  # they tell which vehicles were met

    def lists_pc(self, window: int, entry: bytes) -> bool:
        """Each PC is looked for once in each list, however many messages it signs."""
        checked, found = self._verdicts.get((window, entry), (0, b""))
        if found in self.lists or (checked == self._arrived and not found):
            return bool(found)
        checked, found = 0 if found else checked, b""
        for digest, held in reversed(self.lists.items()):
            if self._arrivals[digest] <= checked:
                break
            if held.lists(window, entry):
                found = digest
                break
        self._verdicts.put((window, entry), (self._arrived, found))
        return bool(found)

    def _drop_unclaimed(self) -> int:
        lost = 0
        for digest in set(self.lists).difference(*self._shares.values()):
            lost += self.lists.pop(digest).count
            del self._arrivals[digest]
        return lost

"""What only release 0.1.0 needs: lists fetched whole, and stored entries that name no signer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from tvss.errors import Reason, Refused
from tvss.revocation.pcrl import WholeList
from tvss.revocation.progress import Progress
from tvss.wire.frames import ListQuery


class WholeProgress(Progress):
    """The list of an RSU that offers no parts is fetched as if it were the one part in an index."""

    form = WholeList

    def query(self, rsu: int) -> bytes:
        return ListQuery(rsu, self.index[0][0]).encode()


def whole_list_asked_of(rsu: int, body: bytes) -> bytes:
    """The digest of the list that an old vehicle's query asks this RSU for."""
    query = ListQuery.parse(body)
    if query.rsu != rsu:
        raise Refused(Reason.OVERHEARD)
    return query.digest


class Unattributed:
    """Stored entries whose backend is not known, so that any backend's revocation drops them all."""

    def __init__(self, pcs: Mapping[int, Iterable[bytes]], rsus: Mapping[int, int]) -> None:
        self.pcs = {window: set(ids) for window, ids in pcs.items()}
        self.rsus = dict(rsus)  # by number: when the entry expires

    def expire(self, oldest_window: int, time: float) -> None:
        self.pcs = {window: ids for window, ids in self.pcs.items() if window >= oldest_window}
        self.rsus = {number: until for number, until in self.rsus.items() if until > time}

    def count_from(self, window: int) -> int:
        return sum(len(ids) for listed, ids in self.pcs.items() if listed >= window)

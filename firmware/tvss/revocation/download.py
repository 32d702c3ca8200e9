"""Fetching PCRLs: ask when the air is silent, check each piece alone, and keep what a short contact gave.

An RSU is asked for its index, and then for the pieces of the parts that are not held.

Any RSU can put any part in its index, and read from the query which of them a vehicle has, or has pieces of.
So a query counts only what was fetched in this window, under this pseudonym. All else stays in force.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from tvss.component import Component, Moment, Outlet
from tvss.errors import Reason, Refused
from tvss.events import BackendsRevoked, ListMerged, PartMerged
from tvss.limits import BoundedTable
from tvss.navigation.contacts import CONTACTS, Contact, Contacts
from tvss.pki.anchor import Anchor
from tvss.pki.crypto import is_signed
from tvss.revocation.coding import Assembly
from tvss.revocation.held import Revocations
from tvss.revocation.legacy import WholeProgress
from tvss.revocation.pcrl import SignedList
from tvss.revocation.progress import Index, Progress, version_of
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.transmit.backoff import LEAST_WINDOW, ROUND_TRIP, Backoff, Jitter
from tvss.transmit.contention import MEMORY, PER_VEHICLE
from tvss.transmit.transmitter import Transmitter
from tvss.wire.frames import PIECE_CONTEXT, ListPiece
from tvss.wire.list_frames import INDEX_CONTEXT, MAX_PARTS, PartIndex

ROUND_TRIP_WHEN_LIMITED = 0.09  # seconds; under the EU's limits an answer cannot come sooner
PAUSE_AFTER_BAD_LIST = 2.0
DOWNLOADS = 2 * CONTACTS
KNOWN_PARTS = DOWNLOADS * MAX_PARTS
KNOWN_NOTICES = 8


class Downloads(Component):
    """Fetches the list of each RSU in range, and takes the CA's notices of revoked backends."""

    def __init__(
        self,
        anchor: Anchor,
        revocations: Revocations,
        contacts: Contacts,
        transmitter: Callable[[], Transmitter],
        jitter: Jitter,
        outlet: Outlet,
    ) -> None:
        self._anchor = anchor
        self._revocations = revocations
        self._contacts = contacts
        self._transmitter = transmitter
        self._outlet = outlet
        self._jitter = jitter
        self._downloads: BoundedTable[int, Progress] = BoundedTable(DOWNLOADS)
        # By digest: whether it was kept, as it is if it lists a live PC.
        self._fetched: BoundedTable[bytes, bool] = BoundedTable(KNOWN_PARTS)
        self._window = 0  # by the RSUs' clocks, so that no query shows ours
        self._notices: BoundedTable[bytes, None] = BoundedTable(KNOWN_NOTICES)
        self._backoffs: dict[int, Backoff] = {}  # by RSU, while its list is not whole

    @property
    def due(self) -> float:
        return min(map(self._query_at, self._backoffs), default=inf)

    @property
    def pieces_held(self) -> int:
        return sum(begun.held for download in self._downloads.values() for begun in download.missing.values())

    def has_list_of(self, contact: Contact) -> bool:
        return not contact.beacon.list_size or self._download(contact).is_whole

    def list_bytes(self, contact: Contact) -> int:
        """The size of the RSU's list in the form that we fetch, or 0 if that is not known yet."""
        return sum(size for _, size in self._download(contact).index) if contact.beacon.list_size else 0

    def forget(self, contact: Contact) -> None:
        self._backoffs.pop(contact.rsu.number, None)

    def fetch_again(self) -> None:
        """Asks each RSU for its whole list anew, as if nothing were held."""
        self._downloads.clear()
        self._fetched.clear()

    def poll(self, now: Moment) -> list[bytes]:
        frames = []
        for number, contact in self._contacts.live.items():
            if self.has_list_of(contact):
                self.forget(contact)
                continue
            backoff = self._backoff(contact, now.up)
            if now.up >= self._query_at(number):
                download = self._download(contact)
                query = download.query(number)
                frames.append(backoff.send(query, now.up, self._round_trip, download.lacking))
        return frames

    def on_beacon(self, contact: Contact, now: float) -> None:
        # Near a window's edge two RSUs may disagree, so one window back is no change.
        if not self._window - 1 <= (window := self._anchor.window(contact.beacon.time)) <= self._window:
            self._begin_window(window, now)
        if backoff := self._backoffs.get(contact.rsu.number):
            backoff.on_beacon(now)

    def _begin_window(self, window: int, now: float) -> None:
        """An RSU that has been in range across the change learns nothing from our having its list."""
        staying = [number for number, contact in self._contacts.live.items() if contact.began.up < now]
        whole = [each for each in self._downloads.items() if each[0] in staying and each[1].is_whole]
        self._window = window
        self.fetch_again()
        self._downloads.update(whole)

    def _backoff(self, contact: Contact, now: float) -> Backoff:
        if (number := contact.rsu.number) not in self._backoffs:
            self._backoffs[number] = Backoff(contact.contention, self._jitter)
            # The PC's exchange goes first, and one vehicle's query may speak for the rest.
            self._backoffs[number].begin(now, ROUND_TRIP / 2, patience=1.0)
        return self._backoffs[number]

    def _query_at(self, rsu: int) -> float:
        """The PC for now goes first: when a crowd arrives at once, its queries would be most of the storm."""
        due, retrying_since = self._backoffs[rsu].due, self._contacts.live[rsu].retrying_since
        return due if retrying_since == inf else max(due, retrying_since + MEMORY)

    @property
    def _round_trip(self) -> float:
        return ROUND_TRIP_WHEN_LIMITED if self._transmitter().limited else ROUND_TRIP

    def _download(self, contact: Contact) -> Progress:
        """Of the list that the RSU announces now. A new version starts from the last one's pieces."""
        number, beacon = contact.rsu.number, contact.beacon
        download = last = self._downloads.pop(number, None)
        if download is None or download.version != version_of(beacon):
            download = (Progress if beacon.list_parts else WholeProgress)(beacon)
            if last:
                download.missing, download.paused_until = last.missing, last.paused_until
        self._downloads.put(number, download)
        if download is not last and beacon.list_size and not beacon.list_parts:
            self._plan(number, download, [(beacon.list_digest, beacon.list_size)])
        return download

    def _plan(self, rsu: int, download: Progress, index: Index) -> None:
        begun = {assembly.version: assembly for assembly in download.missing.values()}
        lacking = (part for part in index if not self._holds(part[0], rsu))
        download.missing = {part[0]: begun.get(part) or Assembly(*part) for part in lacking}
        download.index = index
        if download.is_whole:
            self._revocations.narrow(rsu, dict(index))

    def _holds(self, digest: bytes, rsu: int) -> bool:
        return digest in self._fetched and (not self._fetched[digest] or self._revocations.claim(digest, rsu))

    def on_index(self, body: bytes, now: Moment) -> None:
        index = PartIndex.parse(body)
        contact = self._contacts.live.get(index.rsu)
        if contact is None or not contact.beacon.list_parts or self.has_list_of(contact):
            raise Refused(Reason.OVERHEARD)
        download = self._download(contact)
        # A recording of an older index must not displace this one.
        is_old = index.time < (download.index_time if download.index else contact.beacon.time - 1)
        if is_old or index.list_digest != contact.beacon.list_digest or index.parts == download.index:
            raise Refused(Reason.OVERHEARD)
        if not is_signed(contact.rsu.public, INDEX_CONTEXT, body):
            raise Refused(Reason.PIECE_FORGED)
        download.index_time = index.time
        self._plan(index.rsu, download, index.parts)
        self._backoff(contact, now.up).hurry(now.up, PER_VEHICLE)

    def on_piece(self, form: Callable[[bytes], SignedList], body: bytes, now: Moment) -> None:
        piece = ListPiece.parse(body)
        contact = self._contacts.live.get(piece.rsu)
        if contact is None or (download := self._download(contact)).form is not form:
            raise Refused(Reason.OVERHEARD)
        if download.index and piece.rsu in self._backoffs:
            self._backoffs[piece.rsu].stand_back(now.up)
        assembly = (
            download.missing.get(piece.digest) if download.index and now.up >= download.paused_until else None
        )
        if assembly is None or assembly.version != (piece.digest, piece.list_size):
            raise Refused(Reason.OVERHEARD)
        if not assembly.wants(piece):
            raise Refused(Reason.REPEAT)
        if not is_signed(contact.rsu.public, PIECE_CONTEXT, body):
            raise Refused(Reason.PIECE_FORGED)
        assembly.add(piece)
        download.arriving = piece.digest
        backoff = self._backoff(contact, now.up)
        # While only further parts come, the nearest one that we lack is asked for again.
        if piece.digest == next(iter(download.missing)):
            backoff.begin(now.up, self._round_trip + LEAST_WINDOW / 2, download.lacking)
        if not assembly.missing:
            try:
                self._take(form(assembly.rebuild()), piece.rsu, download, now.unix)
            except Refused:
                download.missing[piece.digest] = Assembly(*assembly.version)
                download.paused_until = now.up + PAUSE_AFTER_BAD_LIST
                backoff.begin(download.paused_until)
                raise

    def _take(self, signed: SignedList, rsu: int, download: Progress, now: float) -> None:
        outlet, revocations = self._outlet, self._revocations
        signed.verify(self._anchor, now)
        if lost := revocations.add(signed, rsu):
            outlet.drops[Reason.OVERLOAD] += lost
        outlet.emit(PartMerged(rsu, download.index.index((signed.digest, len(signed.raw)))))
        for number, other in self._downloads.items():
            if other.index and signed.digest in other.missing:
                del other.missing[signed.digest]
                revocations.claim(signed.digest, number)
                if other.is_whole:
                    revocations.narrow(number, dict(other.index))
        self._fetched.put(signed.digest, revocations.claim(signed.digest, rsu))
        if download.is_whole:
            outlet.emit(ListMerged(revocations.count_from(self._anchor.window(now))))
        outlet.wake()

    def on_notice(self, body: bytes, now: Moment) -> None:
        if body in self._notices:
            raise Refused(Reason.REPEAT)
        notice = RevokedBackends.read(body, self._anchor, now.unix)
        self._notices.put(body, None)
        if self._revocations.revoke_backends(notice):
            self.fetch_again()
            self._outlet.emit(BackendsRevoked())
            self._outlet.wake()

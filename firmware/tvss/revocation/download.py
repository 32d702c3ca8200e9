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
from tvss.transmit.contention import CROWD_MEMORY, RETRY_GROWTH, Jitter
from tvss.transmit.priority import InCrowd
from tvss.transmit.transmitter import Transmitter
from tvss.wire.frames import PIECE_CONTEXT, ListPiece, ListQuery
from tvss.wire.list_frames import INDEX_CONTEXT, MAX_PARTS, PartIndex, PartQuery

QUERY_DELAY = 0.006  # seconds; lets the PC exchange go first, and one vehicle's query speak for the rest
QUERY_AFTER_INDEX = 0.001
QUERY_RETRY = 0.015
QUERY_RETRY_WHEN_LIMITED = 0.1  # under the EU's limits an answer cannot come sooner
QUERY_RETRY_IN_CROWD = 0.6
QUERY_RETRY_AFTER_CROWD = 0.1  # the others have their list, and are busy with their look-ahead
PCS_GO_FIRST = 2.0  # for so long in a contact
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
        self._query_at: dict[int, float] = {}
        self._asked_at = self._another_asked_at = -inf
        self._backoff = QUERY_RETRY  # grows, as for a PC, while nothing is heard

    @property
    def due(self) -> float:
        return min(self._query_at.values(), default=inf)

    @property
    def pieces_held(self) -> int:
        return sum(begun.held for download in self._downloads.values() for begun in download.missing.values())

    def has_list_of(self, contact: Contact) -> bool:
        return not contact.beacon.list_size or self._download(contact).is_whole

    def list_bytes(self, contact: Contact) -> int:
        """The size of the RSU's list in the form that we fetch, or 0 if that is not known yet."""
        return sum(size for _, size in self._download(contact).index) if contact.beacon.list_size else 0

    def forget(self, contact: Contact) -> None:
        self._query_at.pop(contact.rsu.number, None)

    def fetch_again(self) -> None:
        """Asks each RSU for its whole list anew, as if nothing were held."""
        self._downloads.clear()
        self._fetched.clear()

    def poll(self, now: Moment) -> list[bytes]:
        return self._queries(now.up)

    def on_beacon(self, contact: Contact, now: float) -> None:
        # Near a window's edge two RSUs may disagree, so one window back is no change.
        if not self._window - 1 <= (window := self._anchor.window(contact.beacon.time)) <= self._window:
            self._begin_window(window, now)
        number, was, self._backoff = contact.rsu.number, self._backoff, self._retry
        must_wait = self._contacts.crowded(contact, now) or self._transmitter().limited
        if number in self._query_at and was > self._backoff and not must_wait:
            self._query_at[number] = min(self._query_at[number], now + self._jitter.up_to(self._backoff))

    def _begin_window(self, window: int, now: float) -> None:
        """An RSU that has been in range across the change learns nothing from our having its list."""
        staying = [number for number, contact in self._contacts.live.items() if contact.began.up < now]
        whole = [each for each in self._downloads.items() if each[0] in staying and each[1].is_whole]
        self._window = window
        self.fetch_again()
        self._downloads.update(whole)

    def _queries(self, now: float) -> list[bytes]:
        frames = []
        for number, contact in self._contacts.live.items():
            if self.has_list_of(contact):
                self.forget(contact)
            elif number not in self._query_at:
                self._query_at[number] = now + self._jitter.about(QUERY_DELAY + contact.beacon.spread)
            elif now >= self._query_at[number] and self._would_delay_pcs(contact, now):
                # A wait that shrank with the hint, as the crowd is served, would end in a storm.
                wait = QUERY_RETRY_IN_CROWD if contact.beacon.spread_steps else self._retry
                self._query_at[number] = now + self._jitter.about(wait)
            elif now >= self._query_at[number]:
                query, self._asked_at = self._download(contact).query(number), now
                is_contended = self._contacts.crowded(contact, now) or self._backoff > self._retry
                frames.append(InCrowd(query) if is_contended else query)
                self._put_off(contact, now)
                self._backoff = min(QUERY_RETRY_IN_CROWD, RETRY_GROWTH * self._backoff)
        return frames

    def _would_delay_pcs(self, contact: Contact, now: float) -> bool:
        """When a crowd arrives at once, its queries would be half of the storm."""
        if now - contact.began.up > PCS_GO_FIRST:
            return False
        if contact.needed_pc and contact.pc_at is None:
            return self._contacts.crowded(contact, now) or contact.heard_at < self._asked_at
        return contact.beacon.spread_steps > 0

    @property
    def _retry(self) -> float:
        return QUERY_RETRY_WHEN_LIMITED if self._transmitter().limited else QUERY_RETRY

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

    def on_query(self, parse: Callable[[bytes], ListQuery | PartQuery], body: bytes, now: Moment) -> None:
        """Another vehicle is asking too. That proves nothing, so it only slows our own queries down."""
        if parse(body).rsu in self._query_at:
            self._contacts.note_other_vehicle(now.up)
            self._another_asked_at = now.up
        raise Refused(Reason.OVERHEARD)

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
        download.index_time, self._backoff = index.time, self._retry
        self._plan(index.rsu, download, index.parts)
        wait = QUERY_DELAY if self._contacts.crowded(contact, now.up) else QUERY_AFTER_INDEX
        self._query_at[index.rsu] = now.up + self._jitter.about(wait + contact.beacon.spread)

    def on_piece(self, form: Callable[[bytes], SignedList], body: bytes, now: Moment) -> None:
        piece = ListPiece.parse(body)
        contact = self._contacts.live.get(piece.rsu)
        if contact is None or (download := self._download(contact)).form is not form:
            raise Refused(Reason.OVERHEARD)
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
        self._backoff = self._retry
        # While only further parts come, the nearest one that we lack is asked for again.
        if piece.digest == next(iter(download.missing)):
            self._put_off(contact, now.up)
        if not assembly.missing:
            try:
                self._take(form(assembly.rebuild()), piece.rsu, download, now.unix)
            except Refused:
                download.missing[piece.digest] = Assembly(*assembly.version)
                download.paused_until = self._query_at[piece.rsu] = now.up + PAUSE_AFTER_BAD_LIST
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

    def _put_off(self, contact: Contact, now: float) -> None:
        wait = self._backoff
        if self._contacts.crowded(contact, now):
            is_alone = now - contact.began.up > PCS_GO_FIRST and now - self._another_asked_at > CROWD_MEMORY
            wait = max(wait, QUERY_RETRY_AFTER_CROWD) if is_alone else QUERY_RETRY_IN_CROWD
        self._query_at[contact.rsu.number] = now + self._jitter.about(wait)

"""Fetching PCRLs: ask when the air is silent, check each piece alone, and keep what a short contact gave.

An RSU that offers parts is asked for its index, and then for the pieces of the parts that are not held.
Any other RSU's list is fetched whole, as if it were the one part in an index.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import Any

from tvss.errors import Reason, Refused
from tvss.events import BackendsRevoked, ListMerged, PartMerged
from tvss.limits import BoundedTable
from tvss.navigation.contacts import Contact, Contacts
from tvss.obu import tuning
from tvss.pki.crypto import is_signed
from tvss.revocation.coding import Assembly
from tvss.revocation.parts import ListPart
from tvss.revocation.pcrl import SignedList, WholeList
from tvss.revocation.revoked_backends import RevokedBackends
from tvss.station import Station
from tvss.transmit.contention import Jitter
from tvss.transmit.priority import InCrowd
from tvss.wire.frames import PIECE_CONTEXT, Beacon, Kind, ListPiece, ListQuery
from tvss.wire.list_frames import INDEX_CONTEXT, PartIndex, PartQuery, index_id

QUERY_DELAY = 0.006  # seconds; lets the PC exchange go first, and one vehicle's query speak for the rest
QUERY_AFTER_INDEX = 0.001
QUERY_RETRY = 0.015
QUERY_RETRY_WHEN_LIMITED = 0.1  # under the EU's limits an answer cannot come sooner
QUERY_RETRY_IN_CROWD = 0.6
QUERY_RETRY_AFTER_CROWD = 0.1  # the others have their list, and are busy with their look-ahead
PCS_GO_FIRST = 2.0  # for so long in a contact
PAUSE_AFTER_BAD_LIST = 2.0
DOWNLOADS = 2 * tuning.CONTACTS
KNOWN_NOTICES = 8


def _version(beacon: Beacon) -> tuple[bytes, int, bool]:
    return beacon.list_digest, beacon.list_size, beacon.list_parts


class _Download:
    """What is known of one RSU's list. Each RSU has its own, so that none can spoil another's."""

    def __init__(self) -> None:
        self.version: tuple[bytes, int, bool] | None = None
        self.index: Sequence[tuple[bytes, int]] = ()  # empty until it is known
        self.index_time = 0
        self.arriving = b""  # the part of the last piece heard since the last query
        self.paused_until = -inf  # after a list that was refused
        self.missing: dict[bytes, Assembly] = {}  # by digest, nearest first

    @property
    def is_whole(self) -> bool:
        return bool(self.index) and not self.missing

    def is_paused(self, now: float) -> bool:
        return 0 < self.paused_until - now <= PAUSE_AFTER_BAD_LIST

    def query(self, rsu: int, beacon: Beacon) -> bytes:
        if not beacon.list_parts:
            return ListQuery(rsu, beacon.list_digest).encode()
        if not self.index:
            return PartQuery(rsu).encode()
        # More of a part that is arriving may be on its way, and would be sent twice if it were asked for.
        nearest = next(iter(self.missing))
        asked = {
            part: held for part, held in self.missing.items() if part == nearest or part != self.arriving
        }
        counts = [asked[part].missing if part in asked else 0 for part, _ in self.index]
        self.arriving = b""
        return PartQuery(rsu, index_id(self.index), bytes(counts)).encode()


class Downloads:
    """Fetches the list of each RSU in range, and takes the CA's notices of revoked backends."""

    def __init__(self, station: Station, contacts: Contacts, jitter: Jitter) -> None:
        station.handlers[Kind.LIST_PIECE] = partial(self._on_piece, WholeList)
        station.handlers[Kind.PART_PIECE] = partial(self._on_piece, ListPart)
        station.handlers[Kind.PART_INDEX] = self._on_index
        station.handlers[Kind.LIST_QUERY] = partial(self._on_query, ListQuery.parse)
        station.handlers[Kind.PART_QUERY] = partial(self._on_query, PartQuery.parse)
        station.handlers[Kind.REVOKED_BACKENDS] = self._on_notice
        self._station = station
        self._revocations = station.revocations
        self._contacts = contacts
        self._jitter = jitter
        self._downloads: BoundedTable[int, _Download] = BoundedTable(DOWNLOADS)
        self._notices: BoundedTable[bytes, None] = BoundedTable(KNOWN_NOTICES)
        self._fetched: set[bytes] | None = None  # after `start_afresh`, the only lists that count as held
        self._query_at: dict[int, float] = {}
        self._asked_at = self._another_asked_at = -inf
        self._backoff = QUERY_RETRY  # grows, as for a PC, while nothing is heard

    @property
    def due(self) -> float:
        return min(self._query_at.values(), default=inf)

    def status(self) -> dict[str, Any]:
        begun = (assembly for download in self._downloads.values() for assembly in download.missing.values())
        return {"pieces_held": sum(assembly.held for assembly in begun)}

    def has_list_of(self, contact: Contact) -> bool:
        return not contact.beacon.list_size or self._download(contact).is_whole

    def list_bytes(self, contact: Contact) -> int:
        """The size of the RSU's list in the form that we fetch, or 0 if that is not known yet."""
        return sum(size for _, size in self._download(contact).index) if contact.beacon.list_size else 0

    def forget(self, contact: Contact) -> None:
        self._query_at.pop(contact.rsu.number, None)

    def fetch_again(self) -> None:
        """Asks each RSU anew what it has, since entries may have been dropped."""
        for download in self._downloads.values():
            download.version = None

    def start_afresh(self) -> None:
        """For a drive test: the next contact fetches everything, though what is held stays in force."""
        self._downloads.clear()
        self._fetched = set()

    def poll(self, now: float) -> list[bytes]:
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
                query, self._asked_at = self._download(contact).query(number, contact.beacon), now
                is_contended = self._contacts.crowded(contact, now) or self._backoff > self._retry
                frames.append(InCrowd(query) if is_contended else query)
                self._put_off(contact, now)
                self._backoff = min(QUERY_RETRY_IN_CROWD, tuning.RETRY_GROWTH * self._backoff)
        return frames

    def on_beacon(self, contact: Contact, now: float) -> None:
        number, was, self._backoff = contact.rsu.number, self._backoff, self._retry
        must_wait = self._contacts.crowded(contact, now) or self._station.transmitter.limited
        if number in self._query_at and was > self._backoff and not must_wait:
            self._query_at[number] = min(self._query_at[number], now + self._jitter.up_to(self._backoff))

    def _would_delay_pcs(self, contact: Contact, now: float) -> bool:
        """When a crowd arrives at once, its queries would be half of the storm."""
        if now - contact.began > PCS_GO_FIRST:
            return False
        if contact.needed_pc and contact.pc_at is None:
            return self._contacts.crowded(contact, now) or contact.heard_at < self._asked_at <= now
        return contact.beacon.spread_steps > 0

    @property
    def _retry(self) -> float:
        return QUERY_RETRY_WHEN_LIMITED if self._station.transmitter.limited else QUERY_RETRY

    def _download(self, contact: Contact) -> _Download:
        """The download of the list that the RSU announces now."""
        number, beacon = contact.rsu.number, contact.beacon
        if number not in self._downloads:
            self._downloads.put(number, _Download())
        self._downloads.move_to_end(number)
        download = self._downloads[number]
        if download.version != _version(beacon):
            download.version, download.index = _version(beacon), ()
            if beacon.list_size and not beacon.list_parts:
                self._plan(number, download, [(beacon.list_digest, beacon.list_size)])
        return download

    def _plan(self, rsu: int, download: _Download, index: Sequence[tuple[bytes, int]]) -> None:
        download.missing = {part[0]: self._assembly(*part) for part in index if not self._holds(part[0], rsu)}
        download.index = index
        if download.is_whole:
            self._revocations.narrow(rsu, dict(index))

    def _holds(self, digest: bytes, rsu: int) -> bool:
        return (self._fetched is None or digest in self._fetched) and self._revocations.claim(digest, rsu)

    def _assembly(self, digest: bytes, size: int) -> Assembly:
        assembly = Assembly(digest, size)
        for download in self._downloads.values():
            begun = download.missing.get(digest)
            if begun and begun.version == assembly.version and begun.held > assembly.held:
                assembly.start_from(begun)
        return assembly

    def _on_query(self, parse: Callable[[bytes], ListQuery | PartQuery], body: bytes, now: float) -> None:
        """Another vehicle is asking too. That proves nothing, so it only slows our own queries down."""
        if parse(body).rsu in self._query_at:
            self._contacts.note_other_vehicle(now)
            self._another_asked_at = now
        raise Refused(Reason.OVERHEARD)

    def _on_index(self, body: bytes, now: float) -> None:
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
        wait = QUERY_DELAY if self._contacts.crowded(contact, now) else QUERY_AFTER_INDEX
        self._query_at[index.rsu] = now + self._jitter.about(wait + contact.beacon.spread)
        self._station.wake()

    def _on_piece(self, form: Callable[[bytes], SignedList], body: bytes, now: float) -> None:
        piece = ListPiece.parse(body)
        contact = self._contacts.live.get(piece.rsu)
        if contact is None or (form is ListPart) != contact.beacon.list_parts:
            raise Refused(Reason.OVERHEARD)
        download = self._download(contact)
        assembly = download.missing.get(piece.digest) if download.index else None
        if assembly is None or assembly.version != (piece.digest, piece.list_size) or download.is_paused(now):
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
            self._put_off(contact, now)
        if not assembly.missing:
            try:
                self._take(form(assembly.rebuild()), piece.rsu, download, now)
            except Refused:
                download.missing[piece.digest] = Assembly(*assembly.version)
                download.paused_until = self._query_at[piece.rsu] = now + PAUSE_AFTER_BAD_LIST
                raise

    def _take(self, signed: SignedList, rsu: int, download: _Download, now: float) -> None:
        station, revocations = self._station, self._revocations
        signed.verify(station.anchor, now)
        if lost := revocations.add(signed, rsu):
            station.drops[Reason.OVERLOAD] += lost
        if self._fetched is not None:
            self._fetched.add(signed.digest)
        station.emit(PartMerged(rsu, download.index.index((signed.digest, len(signed.raw)))))
        for number, other in self._downloads.items():
            if other.index and signed.digest in other.missing:
                del other.missing[signed.digest]
                revocations.claim(signed.digest, number)
                if other.is_whole:
                    revocations.narrow(number, dict(other.index))
        if download.is_whole:
            station.emit(ListMerged(revocations.count_from(station.anchor.window(now))))
        station.wake()

    def _on_notice(self, body: bytes, now: float) -> None:
        if body in self._notices:
            raise Refused(Reason.REPEAT)
        notice = RevokedBackends.read(body, self._station.anchor, now)
        self._notices.put(body, None)
        if self._revocations.revoke_backends(notice):
            self.fetch_again()
            self._station.emit(BackendsRevoked())
            self._station.wake()

    def _put_off(self, contact: Contact, now: float) -> None:
        wait = self._backoff
        if self._contacts.crowded(contact, now):
            is_alone = (
                now - contact.began > PCS_GO_FIRST and now - self._another_asked_at > tuning.CROWD_MEMORY
            )
            wait = max(wait, QUERY_RETRY_AFTER_CROWD) if is_alone else QUERY_RETRY_IN_CROWD
        self._query_at[contact.rsu.number] = now + self._jitter.about(wait)

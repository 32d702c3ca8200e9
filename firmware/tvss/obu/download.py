"""Fetching PCRLs: ask when the air is silent, check each piece alone, and keep what a short contact gave."""

from __future__ import annotations

from math import inf
from typing import Any

from tvss.errors import Reason, Refused
from tvss.events import ListMerged
from tvss.limits import BoundedTable
from tvss.obu import tuning
from tvss.obu.contacts import Contact, Contacts
from tvss.obu.jitter import Jitter
from tvss.pki.crypto import is_signed
from tvss.pki.pcrl import Pcrl
from tvss.station import Station
from tvss.wire.coded_list import Assembly
from tvss.wire.frames import PIECE_CONTEXT, Kind, ListPiece, ListQuery


class Downloads:
    def __init__(self, station: Station, contacts: Contacts, jitter: Jitter) -> None:
        station.handlers[Kind.LIST_PIECE] = self._on_piece
        station.handlers[Kind.LIST_QUERY] = self._on_query
        self._station = station
        self._anchor = station.anchor
        self._contacts = contacts
        self._jitter = jitter
        self._merged: BoundedTable[bytes, None] = BoundedTable(tuning.KNOWN_LISTS)
        # One for each RSU, so that a stolen RSU cannot spoil the list that revokes it.
        self._assemblies: BoundedTable[int, Assembly] = BoundedTable(tuning.DOWNLOADS)
        self._query_at: dict[int, float] = {}
        self._backoff = tuning.QUERY_RETRY  # grows, as for a PC, while nothing is heard

    @property
    def due(self) -> float:
        return min(self._query_at.values(), default=inf)

    def status(self) -> dict[str, Any]:
        return {"pieces_held": sum(assembly.held for assembly in self._assemblies.values())}

    def has_list_of(self, contact: Contact) -> bool:
        return not contact.beacon.list_size or contact.beacon.list_digest in self._merged

    def forget(self, contact: Contact) -> None:
        self._query_at.pop(contact.rsu.number, None)

    def fetch_again(self) -> None:
        self._merged.clear()

    def poll(self, now: float) -> list[bytes]:
        frames = []
        for number, contact in self._contacts.live.items():
            if self.has_list_of(contact):
                self.forget(contact)
            elif number not in self._query_at:
                self._query_at[number] = now + self._jitter.about(tuning.QUERY_DELAY + contact.beacon.spread)
            elif now >= self._query_at[number]:
                frames.append(ListQuery(number, contact.beacon.list_digest).encode())
                self._put_off(contact, now)
                self._backoff = min(tuning.QUERY_RETRY_IN_CROWD, tuning.RETRY_GROWTH * self._backoff)
        return frames

    def on_beacon(self, contact: Contact, now: float) -> None:
        number, was, self._backoff = contact.rsu.number, self._backoff, tuning.QUERY_RETRY
        crowded = self._contacts.crowded(contact, now)
        if number in self._query_at and was > self._backoff and not crowded:
            self._query_at[number] = min(self._query_at[number], now + self._jitter.up_to(self._backoff))

    def _on_query(self, body: bytes, now: float) -> None:
        """Another vehicle is asking too. That proves nothing, so it only slows our own queries down."""
        if ListQuery.parse(body).rsu in self._query_at:
            self._contacts.note_other_vehicle(now)
        raise Refused(Reason.OVERHEARD)

    def _on_piece(self, body: bytes, now: float) -> None:
        pcrl, station = self._assemble(body, now), self._station
        if pcrl is not None:
            revocations = station.verifier.revocations
            if lost := revocations.merge(pcrl):
                station.drops[Reason.OVERLOAD] += lost
            station.emit(ListMerged(revocations.count_from(self._anchor.window(now))))
            station.wake()

    def _assemble(self, body: bytes, now: float) -> Pcrl | None:
        """The list, if this piece completes one."""
        piece = ListPiece.parse(body)
        contact = self._contacts.live.get(piece.rsu)
        if contact is None or piece.digest in self._merged:
            raise Refused(Reason.OVERHEARD)
        if not is_signed(contact.rsu.public, PIECE_CONTEXT, body):
            raise Refused(Reason.PIECE_FORGED)
        if (piece.digest, piece.list_size) != (contact.beacon.list_digest, contact.beacon.list_size):
            raise Refused(Reason.OVERHEARD)  # a recording of an older version must not displace this one
        assembly = self._assembly(piece)
        if not assembly.wants(piece):
            raise Refused(Reason.REPEAT)
        assembly.add(piece)
        self._backoff = tuning.QUERY_RETRY
        self._put_off(contact, now)
        if assembly.missing:
            return None
        try:
            pcrl = Pcrl.read(assembly.rebuild(), self._anchor, now)
        except Refused:
            self._assemblies[piece.rsu] = Assembly(*assembly.version)
            self._query_at[piece.rsu] = now + self._jitter.about(tuning.PAUSE_AFTER_BAD_LIST)
            raise
        self._merged.put(piece.digest, None)
        for number in [
            number for number, held in self._assemblies.items() if held.version == assembly.version
        ]:
            del self._assemblies[number]
        return pcrl

    def _assembly(self, piece: ListPiece) -> Assembly:
        assembly = self._assemblies.get(piece.rsu)
        if assembly is None or assembly.version != (piece.digest, piece.list_size):
            assembly = Assembly(piece.digest, piece.list_size)
            for begun in self._assemblies.values():
                if begun.version == assembly.version and begun.held > assembly.held:
                    assembly.start_from(begun)
            self._assemblies.put(piece.rsu, assembly)
        return assembly

    def _put_off(self, contact: Contact, now: float) -> None:
        wait = tuning.QUERY_RETRY_IN_CROWD if self._contacts.crowded(contact, now) else self._backoff
        self._query_at[contact.rsu.number] = now + self._jitter.about(wait)

"""Finds the message in a payload, inside whichever headers its program put round it, and marks its ids.

Those are IEEE 1609.2's `unsecuredData`, and ETSI's GeoNetworking and BTP with or without Ethernet's. What
another stack has signed is not opened, since any change would break the signature.
"""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache

from tvss.gateway.ids.fields import ADDRESS, Count, Id, Whose, unread
from tvss.gateway.ids.table import BSM, ETSI_PSIDS, TYPES, MessageType
from tvss.gateway.ids.uper import Mark, Misfit, Reader

_UNSECURED = b"\x03\x80"
_EVERYONE, _ETHERTYPE, _ETHERNET_SIZE = b"\xff" * 6, b"\x89\x47", 14
_GEONETWORKING = (b"\x01\0", b"\x11\0", b"\x12\0")  # its version, what follows, and a reserved byte
_BASIC_SIZE, _COMMON_SIZE, _BTP_SIZE, _BTP = 4, 8, 4, (1, 2)
_SOURCE, _DESTINATION = Id(ADDRESS, Whose.SENDER, 6), Id(ADDRESS, Whose.ANYONE, 6)
_SEQUENCE = Count("GeoNetworking", 16, tied=True)
# By header type: the extended header's size, whether it is passed on from hop to hop, and whether it has a
# destination.
_EXTENDED = {
    0x10: (24, False, False),  # beacon
    0x20: (48, True, True),  # unicast
    **dict.fromkeys((0x30, 0x31, 0x32, 0x40, 0x41, 0x42), (44, True, False)),  # to an area
    0x50: (28, False, False),  # single hop
    0x51: (28, True, False),
    0x60: (36, True, True),  # the location service's request, and its reply
    0x61: (48, True, True),
}


class Contents:
    """What a payload holds, as far as its headers tell."""

    __slots__ = ("empty", "end", "header_marks", "multi_hop", "payload", "relayed", "start", "type")

    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.start, self.end = 0, len(payload)
        self.type: MessageType | None = None
        self.header_marks: list[Mark] = []
        self.multi_hop = False  # whoever hears it may pass it on
        self.relayed = False  # it has been passed on, so its sender is not its author
        self.empty = False  # it is headers alone
        try:
            self._open_envelopes()
        except (Misfit, IndexError):
            self.header_marks, self.multi_hop, self.relayed = [], False, False
            return
        with suppress(Misfit, IndexError):
            self._open_frame()

    def message_marks(self, psid: int | None) -> list[Mark] | None:
        """None if the message cannot be understood."""
        if self.type is None:
            return [] if self.empty else None
        for layout in self.type.layouts:
            reader = Reader(self.payload, self.start, self.end)
            try:
                layout(reader)
                reader.finish()
            except Misfit:
                continue
            is_bare_etsi = self.type.prefix[0] and not self.header_marks
            if is_bare_etsi and reader.marks[-1][0] is unread and psid not in ETSI_PSIDS:
                return None
            return reader.marks
        return None

    def _open_envelopes(self) -> None:
        payload = self.payload
        if payload[0]:
            if payload.startswith(_EVERYONE) and payload.startswith(_ETHERTYPE, _ETHERNET_SIZE - 2):
                self.header_marks.append((_SOURCE, 48, 48))
                self.start = _ETHERNET_SIZE
                self._open_geonetworking()
            elif payload.startswith(_GEONETWORKING):
                self._open_geonetworking()
            elif payload.startswith(_UNSECURED):
                self._open_unsecured()

    def _open_frame(self) -> None:
        payload, start = self.payload, self.start
        kind = TYPES.get(payload[start : min(start + 2, self.end)])
        if kind and not payload[start]:  # J2735's frame goes on with a length
            size = payload[start + 2]
            if size < 0x80:
                self._enter(start + 3, size)
            else:
                self._enter(start + 4, (size & 0x7F) << 8 | payload[start + 3])
        self.type = kind

    def _enter(self, start: int, size: int) -> None:
        if start + size > self.end:
            raise Misfit
        self.start, self.end = start, start + size

    def _open_unsecured(self) -> None:
        payload, at = self.payload, self.start + len(_UNSECURED)
        if not payload.startswith(_UNSECURED, self.start):
            raise Misfit
        if payload[at] < 0x80:
            self._enter(at + 1, payload[at])
        else:
            start = at + 1 + (payload[at] & 0x7F)
            self._enter(start, int.from_bytes(payload[at + 1 : start], "big"))

    def _open_geonetworking(self) -> None:
        payload, basic = self.payload, self.start
        if not payload.startswith(_GEONETWORKING, basic):
            raise Misfit
        self.start += _BASIC_SIZE
        if payload[basic] & 0x0F == 2:
            self._open_unsecured()
        common, extended = self.start, self.start + _COMMON_SIZE
        if payload[common + 1] not in _EXTENDED:
            raise Misfit
        size, self.multi_hop, has_destination = _EXTENDED[payload[common + 1]]
        self.relayed = self.multi_hop and payload[basic + 3] < payload[common + 6]  # hops left, and at first
        self._enter(extended + size, int.from_bytes(payload[common + 4 : common + 6], "big"))
        source = extended + 4 * self.multi_hop
        self.header_marks.append((_SOURCE, 8 * (source + 2), 48))
        if self.multi_hop:
            self.header_marks.append((_SEQUENCE, 8 * extended, 16))
        if has_destination:
            self.header_marks.append((_DESTINATION, 8 * (source + 26), 48))
        self.empty = self.start == self.end
        self.start = min(self.end, self.start + _BTP_SIZE) if payload[common] >> 4 in _BTP else self.end


def bare_bsm_marks(payload: bytes) -> list[Mark] | None:
    """A short cut for most payloads. A BSM's ids lie where they do whatever it says, so its frame tells."""
    if not payload.startswith(BSM.prefix) or len(payload) < 4:
        return None
    return _marks_in_frame(payload[: 3 if payload[2] < 0x80 else 4], len(payload))


@lru_cache(256)
def _marks_in_frame(head: bytes, size: int) -> list[Mark] | None:
    return Contents(head.ljust(size, b"\0")).message_marks(None)

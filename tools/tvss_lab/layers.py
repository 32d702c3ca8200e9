"""Scapy layers for WSMP and every TVSS frame, as docs/protocol.md lays them out.

    from tvss_lab.layers import *
    frame = Ether(dst="ff:ff:ff:ff:ff:ff") / WSMP() / UnsecuredData() / TVSS() / ListQuery(rsu=7)
    Ether(bytes(frame))[ListQuery].rsu

Importing this module teaches Scapy EtherType 88DC. Lengths and the kind are filled in when left as None.
The layers hold no keys, so a signature or a sealed part is plain bytes to them.
"""

# ruff: noqa: RUF012

from __future__ import annotations

from typing import Any

from scapy.config import conf
from scapy.fields import (
    BitField,
    ByteEnumField,
    ByteField,
    ConditionalField,
    Field,
    FieldLenField,
    FlagsField,
    IntField,
    LongField,
    PacketField,
    PacketListField,
    XByteField,
    XStrField,
    XStrLenField,
)
from scapy.layers.l2 import SNAP, CookedLinux, CookedLinuxV2, Dot1Q, Ether
from scapy.packet import Packet, bind_layers

from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE
from tvss.pki.layout import VERSION
from tvss.pki.sealing import TAG_SIZE
from tvss.revocation.pcrl import DIGEST_SIZE
from tvss.wire.frames import HINT_SIZE, Kind
from tvss.wire.wsmp import ETHERTYPE
from tvss_lab.capture import list_frames, message_frames
from tvss_lab.capture.fields import FixedBytes, SignedBytes, Structure
from tvss_lab.capture.fields import PseudonymCertificate as PseudonymCertificate
from tvss_lab.capture.fields import RsuCertificate as RsuCertificate
from tvss_lab.capture.list_frames import IndexedPart as IndexedPart
from tvss_lab.capture.list_frames import PartIndex as PartIndex
from tvss_lab.capture.list_frames import PartPiece as PartPiece
from tvss_lab.capture.list_frames import PartQuery as PartQuery
from tvss_lab.capture.list_frames import RevokedBackends as RevokedBackends
from tvss_lab.capture.list_frames import RevokedBlanks as RevokedBlanks
from tvss_lab.capture.message_frames import ChainedMessage as ChainedMessage
from tvss_lab.capture.message_frames import MessageHead as MessageHead
from tvss_lab.capture.message_frames import MessageTail as MessageTail
from tvss_lab.capture.message_frames import RsuMessage as RsuMessage
from tvss_lab.capture.message_frames import ShortMessage as ShortMessage

TVSS_PSID = 0x4020

_PSID_STARTS = (0, 0x80, 0x4080, 0x204080)  # the first value of each length, from one byte to four
_UNSECURED_DATA = b"\x03\x80"


class _Number(Field[Any, Any]):
    """An integer whose first byte tells its length."""

    def __init__(self, name: str, default: int | None) -> None:
        super().__init__(name, default, "B")

    def encode(self, value: int) -> bytes:
        raise NotImplementedError

    def decode(self, data: bytes) -> tuple[int, int]:
        """The value, and how many bytes it took."""
        raise NotImplementedError

    def addfield(self, pkt: Packet, s: bytes, val: int | None) -> bytes:
        return s + self.encode(self.measure(pkt) if val is None else val)

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, int]:
        value, size = self.decode(s)
        if size > len(s):
            raise ValueError(f"'{self.name}' is cut short")
        return s[size:], value

    def measure(self, pkt: Packet) -> int:
        return len(pkt.payload.do_build())  # without padding


class _Length(_Number):
    def encode(self, value: int) -> bytes:
        return bytes([value]) if value < 0x80 else (0x8000 | value).to_bytes(2, "big")

    def decode(self, data: bytes) -> tuple[int, int]:
        return (data[0], 1) if data[0] < 0x80 else (int.from_bytes(data[:2], "big") & 0x7FFF, 2)


class _LengthOf(_Length):
    """Of another field: its bytes, or its items."""

    __slots__ = ("of",)

    def __init__(self, name: str, of: str) -> None:
        super().__init__(name, None)
        self.of = of

    def measure(self, pkt: Packet) -> int:
        return len(pkt.getfieldval(self.of))


class _OerLength(_Number):
    def encode(self, value: int) -> bytes:
        size = (value.bit_length() + 7) // 8
        return bytes([value]) if value < 0x80 else bytes([0x80 | size]) + value.to_bytes(size, "big")

    def decode(self, data: bytes) -> tuple[int, int]:
        size = 1 + (data[0] & 0x7F)
        return (data[0], 1) if data[0] < 0x80 else (int.from_bytes(data[1:size], "big"), size)


class _Psid(_Number):
    def encode(self, value: int) -> bytes:
        extra = sum(value >= start for start in _PSID_STARTS[1:])
        marker = (0xFF00 >> extra & 0xFF) << 8 * extra
        return (marker + value - _PSID_STARTS[extra]).to_bytes(extra + 1, "big")

    def decode(self, data: bytes) -> tuple[int, int]:
        extra = sum(data[0] >= first for first in (0x80, 0xC0, 0xE0))
        offset = int.from_bytes(data[: extra + 1], "big") % (1 << 7 * (extra + 1))
        return _PSID_STARTS[extra] + offset, extra + 1

    def i2repr(self, pkt: Packet | None, x: int) -> str:
        return hex(x)


class _Counted(Packet):
    """Its `length` is trusted over the frame's size, since short frames get padded."""

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return s[: self.length], s[self.length :]


class Extension(Structure):
    name = "WAVE information element"
    fields_desc = [
        ByteEnumField("id", 0, {4: "transmit power", 15: "channel", 16: "data rate", 23: "channel load"}),
        _LengthOf("length", "value"),
        XStrLenField("value", b"", length_from=lambda pkt: pkt.length),
    ]


def _extensions(count: str, name: str, present: Any) -> tuple[ConditionalField, ConditionalField]:
    listed = PacketListField(name, [], Extension, count_from=lambda pkt: pkt.getfieldval(count))
    return ConditionalField(_LengthOf(count, name), present), ConditionalField(listed, present)


class WSMP(_Counted):
    """IEEE 1609.3, version 3, addressed by PSID: TPID 0, or 1 with extensions of its own."""

    name = "WSMP"
    fields_desc = [
        BitField("subtype", 0, 4),
        BitField("has_extensions", 0, 1),
        BitField("version", 3, 3),
        *_extensions("extension_count", "extensions", lambda pkt: pkt.has_extensions),
        ByteField("tpid", 0),
        _Psid("psid", TVSS_PSID),
        *_extensions("transport_extension_count", "transport_extensions", lambda pkt: pkt.tpid == 1),
        _Length("length", None),
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        known = (self.subtype, self.version) == (0, 3) and self.tpid <= 1
        return UnsecuredData if known and payload.startswith(_UNSECURED_DATA) else conf.raw_layer


class UnsecuredData(_Counted):
    name = "IEEE 1609.2 unsecuredData"
    fields_desc = [ByteField("version", 3), XByteField("content", 0x80), _OerLength("length", None)]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        ours = not isinstance(self.underlayer, WSMP) or self.underlayer.psid == TVSS_PSID
        return TVSS if ours else conf.raw_layer


class TVSS(Packet):
    name = "TVSS"
    fields_desc = [
        ByteField("version", VERSION),
        ByteEnumField("kind", 0, {kind.value: kind.name.lower() for kind in Kind}),
    ]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return super().guess_payload_class(payload) if self.version == VERSION else conf.raw_layer


class Beacon(Packet):
    fields_desc = [
        PacketField("certificate", RsuCertificate(), RsuCertificate),
        FixedBytes("sealing_key", KEY_SIZE),
        IntField("seconds", 0),  # Unix time; Scapy keeps `time` for the moment of capture
        FixedBytes("list_digest", DIGEST_SIZE),
        IntField("list_size", 0),
        ByteField("load_hint", 0),
        ByteField("look_ahead", 0),
        ByteField("generation", 0),
        FlagsField("flags", 0, 8, ["issuing", "online", "list_parts", "blanks"]),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class Request(Packet):
    fields_desc = [
        FixedBytes("hint", HINT_SIZE),
        FixedBytes("ephemeral_key", KEY_SIZE),
        XStrField("sealed", b""),
    ]


class Answer(Structure):
    fields_desc = [
        FixedBytes("tag", TAG_SIZE),
        FieldLenField("length", None, length_of="sealed"),
        XStrLenField("sealed", b"", length_from=lambda pkt: pkt.length),
    ]


class Answers(Packet):
    fields_desc = [PacketListField("entries", [], Answer, max_count=256)]


class ListQuery(Packet):
    fields_desc = [IntField("rsu", 0), FixedBytes("digest", DIGEST_SIZE)]


class ListPiece(Packet):
    fields_desc = [
        *ListQuery.fields_desc,
        IntField("list_size", 0),
        ByteField("block", 0),
        ByteField("number", 0),
        SignedBytes("data"),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class Message(Packet):
    fields_desc = [
        ByteField("version", VERSION),
        PacketField("issuer", RsuCertificate(), RsuCertificate),
        PacketField("pc", PseudonymCertificate(), PseudonymCertificate),
        LongField("milliseconds", 0),
        SignedBytes("data"),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class TokenRequest(Packet):
    fields_desc = [
        IntField("rsu", 0),
        ByteField("version", VERSION),
        ByteField("generation", 0),
        FixedBytes("ephemeral_key", KEY_SIZE),
        XStrField("sealed", b""),
    ]


class TokenPart(Packet):
    fields_desc = [FixedBytes("tag", TAG_SIZE), XStrField("sealed", b"")]


class Report(Packet):
    fields_desc = [
        FixedBytes("hint", HINT_SIZE),
        FixedBytes("tag", TAG_SIZE),
        ByteField("number", 0),
        ByteField("total", 1),
        XStrField("sealed", b""),
    ]


class CaKeyQuery(Packet):
    fields_desc = [ByteField("generation", 0)]


class CaKey(Packet):
    fields_desc = [
        ByteField("version", VERSION),
        ByteField("generation", 0),
        IntField("window_seconds", 0),
        FixedBytes("signing_key", KEY_SIZE),
        FixedBytes("sealing_key", KEY_SIZE),
        IntField("retires_earlier_at", 0),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


BODIES: dict[Kind, type[Packet]] = {
    Kind.BEACON: Beacon,
    Kind.REQUEST: Request,
    Kind.ANSWERS: Answers,
    Kind.LIST_QUERY: ListQuery,
    Kind.LIST_PIECE: ListPiece,
    Kind.MESSAGE: Message,
    Kind.TOKEN_REQUEST: TokenRequest,
    Kind.TOKEN_PART: TokenPart,
    Kind.REPORT: Report,
    Kind.CA_KEY_QUERY: CaKeyQuery,
    Kind.CA_KEY: CaKey,
    **message_frames.BODIES,
    **list_frames.BODIES,
}

for _kind, _body in BODIES.items():
    bind_layers(TVSS, _body, kind=_kind.value)
for _link, _field in (
    (Ether, "type"),
    (Dot1Q, "type"),
    (SNAP, "code"),
    (CookedLinux, "proto"),
    (CookedLinuxV2, "proto"),
):
    bind_layers(_link, WSMP, {_field: ETHERTYPE})

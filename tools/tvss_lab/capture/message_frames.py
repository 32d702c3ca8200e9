"""Layers and summaries for typed, RSUs' and large messages, as docs/client.md lays them out."""

# ruff: noqa: RUF012

from __future__ import annotations

from collections.abc import Callable

from scapy.fields import (
    AnyField,
    ByteEnumField,
    IntField,
    LongField,
    PacketField,
    XByteField,
    XIntField,
    XStrField,
)
from scapy.packet import Packet

from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.message import RSU_MESSAGE_TAG, Claims
from tvss.wire.frames import Kind
from tvss.wire.large_frames import HEAD_ID_SIZE, WHOLE_KINDS, head_id, parse_tail
from tvss.wire.stream_frames import REFERENCE_SIZE, StreamMessage, reference_to
from tvss_lab.capture.fields import Fields, FixedBytes, PseudonymCertificate, RsuCertificate, SignedBytes

_CONTENT: list[AnyField] = [
    XIntField("psid", 0),
    SignedBytes("data"),
    FixedBytes("signature", SIGNATURE_SIZE),
]


class ChainedMessage(Packet):
    fields_desc = [
        PacketField("issuer", RsuCertificate(), RsuCertificate),
        PacketField("pc", PseudonymCertificate(), PseudonymCertificate),
        IntField("low_milliseconds", 0),
        *_CONTENT,
    ]


class ShortMessage(Packet):
    fields_desc = [FixedBytes("reference", REFERENCE_SIZE), IntField("low_milliseconds", 0), *_CONTENT]


class RsuMessage(Packet):
    fields_desc = [
        XByteField("tag", RSU_MESSAGE_TAG[0]),
        PacketField("certificate", RsuCertificate(), RsuCertificate),
        LongField("milliseconds", 0),
        *_CONTENT,
    ]


class MessageHead(Packet):
    fields_desc = [
        ByteEnumField(
            "whole_kind", Kind.RSU_MESSAGE.value, {kind.value: kind.name.lower() for kind in WHOLE_KINDS}
        ),
        XStrField("data", b""),
    ]


class MessageTail(Packet):
    fields_desc = [
        FixedBytes("head", HEAD_ID_SIZE),
        SignedBytes("data"),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


def _content(message: StreamMessage | Claims) -> Fields:
    return {"psid": message.psid, "payload_bytes": len(message.rest) - SIGNATURE_SIZE}


def _chained(body: bytes) -> Fields:
    message, layer = StreamMessage.parse(body, with_chain=True), ChainedMessage(body)
    return {
        "pseudonym": layer.pc.id.hex(),
        "window": layer.pc.window,
        "issuer": layer.issuer.number,
        "reference": reference_to(message.sender).hex(),
        **_content(message),
    }


def _short(body: bytes) -> Fields:
    message = StreamMessage.parse(body, with_chain=False)
    return {"reference": message.sender.hex(), **_content(message)}


def _rsu(body: bytes) -> Fields:
    claims = Claims.of_rsu(body)
    return {"rsu": RsuCertificate(claims.credentials).number, **_content(claims)}


BODIES: dict[Kind, type[Packet]] = {
    Kind.CHAINED_MESSAGE: ChainedMessage,
    Kind.SHORT_MESSAGE: ShortMessage,
    Kind.RSU_MESSAGE: RsuMessage,
    Kind.MESSAGE_HEAD: MessageHead,
    Kind.MESSAGE_TAIL: MessageTail,
}
SUMMARIES: dict[Kind, Callable[[bytes], Fields]] = {
    Kind.CHAINED_MESSAGE: _chained,
    Kind.SHORT_MESSAGE: _short,
    Kind.RSU_MESSAGE: _rsu,
    Kind.MESSAGE_HEAD: lambda body: {"head": head_id(body).hex(), "of": Kind(body[0]).name.lower()},
    Kind.MESSAGE_TAIL: lambda body: {"head": parse_tail(body)[0].hex()},
}

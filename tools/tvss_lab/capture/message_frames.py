"""Layers and summaries for a stream's two frames and an RSU's message, as docs/client.md lays them out."""

# ruff: noqa: RUF012

from __future__ import annotations

from collections.abc import Callable

from scapy.fields import AnyField, IntField, LongField, PacketField, XByteField, XIntField
from scapy.packet import Packet

from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.message import RSU_MESSAGE_TAG, Claims
from tvss.wire.frames import Kind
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
}
SUMMARIES: dict[Kind, Callable[[bytes], Fields]] = {
    Kind.CHAINED_MESSAGE: _chained,
    Kind.SHORT_MESSAGE: _short,
    Kind.RSU_MESSAGE: _rsu,
}

"""Layers and summaries for list parts and the CA's notices, as docs/lists.md and sealed.md have them."""

# ruff: noqa: RUF012

from __future__ import annotations

from collections.abc import Callable

from scapy.fields import ByteField, IntField, PacketListField, ShortField, XStrField
from scapy.packet import Packet

from tvss.pki.crypto import SIGNATURE_SIZE
from tvss.pki.layout import VERSION
from tvss.pki.revoked_blanks import secrets_in
from tvss.revocation.pcrl import DIGEST_SIZE
from tvss.revocation.revoked_backends import ids_in
from tvss.wire import frames, list_frames
from tvss.wire.frames import Kind
from tvss_lab.capture.fields import Fields, FixedBytes, SignedBytes, Structure

_INDEX_OVERHEAD = 4 + DIGEST_SIZE + 4 + SIGNATURE_SIZE


class PartQuery(Packet):
    """A vehicle's request for an index, or for pieces of the parts in it."""

    fields_desc = [
        IntField("rsu", 0),
        FixedBytes("index", len(list_frames.NO_INDEX)),
        XStrField("missing", b""),
    ]


class IndexedPart(Structure):
    """One line of an index."""

    fields_desc = [FixedBytes("digest", DIGEST_SIZE), ShortField("size", 0)]


class PartIndex(Packet):
    """The parts of an RSU's list, nearest first."""

    fields_desc = [
        IntField("rsu", 0),
        FixedBytes("digest", DIGEST_SIZE),
        IntField("clock", 0),
        PacketListField(
            "parts",
            [],
            IndexedPart,
            length_from=lambda pkt: len(pkt.original) - _INDEX_OVERHEAD,
            max_count=256,
        ),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class PartPiece(Packet):
    """One coded piece of a part."""

    fields_desc = [
        IntField("rsu", 0),
        FixedBytes("digest", DIGEST_SIZE),
        IntField("part_size", 0),
        ByteField("block", 0),
        ByteField("number", 0),
        SignedBytes("data"),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class RevokedBackends(Packet):
    """The CA's notice."""

    fields_desc = [
        ByteField("version", VERSION),
        ByteField("generation", 0),
        SignedBytes("ids"),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class RevokedBlanks(Packet):
    """The CA's notice. Each of its `secrets` is an epoch (4) and a secret (16)."""

    fields_desc = [
        ByteField("version", VERSION),
        ByteField("generation", 0),
        SignedBytes("secrets"),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


def _query(body: bytes) -> Fields:
    query = list_frames.PartQuery.parse(body)
    return {"rsu": query.rsu, "index": query.index_id.hex(), "missing": list(query.missing)}


def _index(body: bytes) -> Fields:
    index = list_frames.PartIndex.parse(body)
    return {
        "rsu": index.rsu,
        "list": index.list_digest.hex(),
        "index": list_frames.index_id(index.parts).hex(),
        "part_sizes": [size for _, size in index.parts],
    }


def _piece(body: bytes) -> Fields:
    piece = frames.ListPiece.parse(body)
    return {"rsu": piece.rsu, "part": piece.digest.hex(), "piece": piece.number}


BODIES: dict[Kind, type[Packet]] = {
    Kind.PART_QUERY: PartQuery,
    Kind.PART_INDEX: PartIndex,
    Kind.PART_PIECE: PartPiece,
    Kind.REVOKED_BACKENDS: RevokedBackends,
    Kind.REVOKED_BLANKS: RevokedBlanks,
}
SUMMARIES: dict[Kind, Callable[[bytes], Fields]] = {
    Kind.PART_QUERY: _query,
    Kind.PART_INDEX: _index,
    Kind.PART_PIECE: _piece,
    Kind.REVOKED_BACKENDS: lambda body: {"backends": [id.hex() for id in ids_in(body)]},
    Kind.REVOKED_BLANKS: lambda body: {"epochs": [epoch for epoch, _ in secrets_in(body)]},
}

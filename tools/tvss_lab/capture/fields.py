"""The Scapy fields and certificates that several frames' layers share."""

# ruff: noqa: RUF012

from __future__ import annotations

from typing import Any

from scapy.fields import ByteField, IntField, SignedIntField, XStrField, XStrFixedLenField
from scapy.packet import Packet

from tvss.pki.crypto import KEY_SIZE, SIGNATURE_SIZE
from tvss.pki.layout import VERSION
from tvss.pki.pseudonym import PC_ID_SIZE

Fields = dict[str, Any]  # what `tvss-lab decode` shows of a frame


class FixedBytes(XStrFixedLenField):
    def __init__(self, name: str, size: int) -> None:
        super().__init__(name, bytes(size), size)


class SignedBytes(XStrField):
    """All that is left before the signature."""

    def __init__(self, name: str) -> None:
        super().__init__(name, b"", remain=SIGNATURE_SIZE)


class Structure(Packet):
    """A structure inside a frame: what follows it is not its payload."""

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


class RsuCertificate(Structure):
    fields_desc = [
        ByteField("version", VERSION),
        ByteField("generation", 0),
        FixedBytes("public_key", KEY_SIZE),
        IntField("not_before", 0),
        IntField("not_after", 0),
        IntField("number", 0),
        SignedIntField("latitude", 0),  # 1e-7 degree
        SignedIntField("longitude", 0),
        ByteField("max_reach", 0),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]


class PseudonymCertificate(Structure):
    fields_desc = [
        FixedBytes("id", PC_ID_SIZE),
        FixedBytes("public_key", KEY_SIZE),
        IntField("window", 0),
        ByteField("reach", 0),
        FixedBytes("signature", SIGNATURE_SIZE),
    ]

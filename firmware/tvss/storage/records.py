"""Files that grow by checksummed records. A torn or damaged record costs that record alone."""

from __future__ import annotations

from binascii import crc32
from collections.abc import Iterator, Sequence
from struct import Struct

from tvss.storage.files import FORMAT_VERSION, MAGIC, check_format_version

_HEAD = Struct(">II")  # length, CRC-32


def pack_record(data: bytes) -> bytes:
    return _HEAD.pack(len(data), crc32(data)) + data


def record_head(pieces: Sequence[bytes | bytearray | memoryview]) -> bytes:
    """What goes before these to make one record of them, where copying them would cost too much memory."""
    checksum = 0
    for piece in pieces:
        checksum = crc32(piece, checksum)
    return _HEAD.pack(sum(map(len, pieces)), checksum)


def file_header(kind: str) -> bytes:
    """The first record of every such file."""
    return pack_record(MAGIC + kind.encode() + bytes([FORMAT_VERSION]))


def read_records(path: str, kind: str, data: bytes, offset: int = 0) -> Iterator[tuple[bytes, int]]:
    """Each sound record from `offset` on, with the offset at which it ends."""
    header = MAGIC + kind.encode()
    while offset + _HEAD.size < len(data):
        size, checksum = _HEAD.unpack_from(data, offset)
        end = offset + _HEAD.size + size
        record = data[offset + _HEAD.size : end] if end <= len(data) else b""
        if not record or crc32(record) != checksum:
            offset += 1
            continue
        # Only at the start: further on it could be a stranger's bytes, inside a torn record.
        if offset == 0 and record[:-1] == header:
            check_format_version(path, record[-1])
        else:
            yield record, end
        offset = end

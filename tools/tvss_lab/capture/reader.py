"""Reads the frames of a pcap or pcapng file, and tells its end from damage."""

from __future__ import annotations

import gzip
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

from scapy.utils import RawPcapNgReader, RawPcapReader

from tvss.errors import TvssError
from tvss.storage.files import explain


class Record(NamedTuple):
    time: float | None
    link_type: int
    data: bytes
    whole: bool


def read_capture(path: str) -> Iterator[Record]:
    """Every frame up to any damage, which then raises TvssError."""
    with _opened(path) as file, _complaints() as complaints:
        try:
            reader: Any = RawPcapReader(file)
        except Exception:  # Scapy raises several kinds
            raise TvssError(f"{path} is not a pcap or pcapng capture") from None
        reader.f = _Watched(reader.f, complaints)
        try:
            for data, meta in reader:
                if isinstance(reader, RawPcapNgReader):
                    time = None if meta.tshigh is None else (meta.tshigh << 32 | meta.tslow) / meta.tsresol
                    link_type = meta.linktype
                else:
                    time, link_type = meta.sec + meta.usec / (1e9 if reader.nano else 1e6), reader.linktype
                    if len(data) < min(meta.caplen, 0xFFFF):
                        complaints.append("it ends within a frame")
                yield Record(time, link_type, data, len(data) >= meta.wirelen)
        except Exception as error:
            complaints.append(str(error))
        if complaints:
            raise TvssError(f"{path} is damaged or cut short: {complaints[0]}")


class _Watched:
    """Scapy takes half a frame's header for the end of the file."""

    def __init__(self, file: BinaryIO, complaints: list[str]) -> None:
        self._file = file
        self._complaints = complaints

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        if 0 < len(data) < size:
            self._complaints.append("it ends within a frame")
        return data


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    try:
        file: Any = sys.stdin.buffer if path == "-" else open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise TvssError(f"cannot read {path}: {explain(error)}") from None
    with file:
        # Scapy would unzip it too, but not from a pipe.
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """At a damaged block Scapy's reader logs a warning, and then ends as if the file had."""
    heard: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.getMessage().startswith(("PcapNg", "Pcap:")) and not heard:
            heard.append(record.getMessage())
        return False

    logger = logging.getLogger("scapy.runtime")
    logger.filters.insert(0, note)
    try:
        yield heard
    finally:
        logger.removeFilter(note)

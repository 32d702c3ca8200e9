"""What a curious backend can make of the records that one vehicle's purchases leave."""

from __future__ import annotations

import importlib
from typing import NamedTuple

from tvss.pki.redemption import REDEMPTION_SIZE
from tvss_lab.tracking.roads import Place

TELLING_BYTES = 6  # a run of so many, in two places, is no accident


def repeats(bytes_of_pc: bytes, elsewhere: bytes) -> bool:
    starts = range(len(bytes_of_pc) - TELLING_BYTES + 1)
    return any(bytes_of_pc[at : at + TELLING_BYTES] in elsewhere for at in starts)


class Upload(NamedTuple):
    """One record, which reaches the backend the moment that it is made."""

    rsu: Place
    time: float
    visit: int
    record: bytes  # without the byte that gives its kind


def legible(upload: Upload, of_one_window: list[Upload]) -> bytes:
    """The record, opened if any other opens it."""
    if len(upload.record) == REDEMPTION_SIZE:
        return upload.record
    parse = importlib.import_module("tvss.pki.sealed_record").SealedRecord.parse  # 0.2.0 has none
    sealed = parse(upload.record)
    for other in of_one_window:
        if token_id := sealed.token_id_with(parse(other.record)):
            return bytes(sealed.open(token_id).raw)
    return upload.record

"""The spool's records as a sealing RSU uploads them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

from tvss.errors import Refused
from tvss.pki.anchor import Anchor
from tvss.pki.opening import OpeningKeys
from tvss.pki.sealed_record import seal_redemption
from tvss.wire.backhaul import REDEMPTION_RECORD, SEALED_RECORD


def seal_records(records: Iterable[bytes], keys: OpeningKeys, anchor: Anchor) -> list[bytes]:
    """Reports stay as they are."""
    key_for, uploaded = lru_cache(None)(lambda window: keys.key_for(anchor.epoch(window))), []
    for record in records:
        if not record.startswith(REDEMPTION_RECORD):
            uploaded.append(record)
            continue
        try:
            uploaded.append(SEALED_RECORD + seal_redemption(record[1:], key_for))
        except Refused:  # the backend counts it as a fault, as it would a clear one
            uploaded.append(SEALED_RECORD)
    return uploaded

"""RECORDS and SEALED: the spool goes to the backend, and leaves the disk only once it is acknowledged."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from tvss.backhaul.caller import Call
from tvss.storage.spool import Spool
from tvss.wire import backhaul

if TYPE_CHECKING:
    from tvss.backhaul.sealer import Sealer

UPLOAD_PAUSE = 0.2  # seconds; lets records gather
SEGMENT_LIFETIME = 60.0


def as_online_rsu(call: Call) -> Call:
    """Says with each upload that its vehicles may have been far away, or one could be taken for a clone."""
    return lambda path, document: call(path, {**document, "online": True})


def upload(spool: Spool, call: Call, sealer: Sealer | None = None) -> None:
    """Sends the oldest records that wait, or pauses."""
    spool.close_segment(older_than=SEGMENT_LIFETIME)
    waiting = spool.next_upload(backhaul.MAX_RECORDS)
    if waiting is not None:
        if waiting.records and sealer:
            sealer.upload(waiting.records)
        elif waiting.records:
            call(backhaul.RECORDS, {"records": waiting.records})
        spool.acknowledge(waiting)
    if sealer and not spool.waiting_bytes:
        sealer.on_all_uploaded()
    if waiting is None or not spool.has_backlog:
        time.sleep(UPLOAD_PAUSE)

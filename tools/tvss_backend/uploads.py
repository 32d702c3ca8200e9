"""Taking in an RSU's batch of records. A bad one is counted against the RSU, and never fails the rest."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Sequence

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.redemption import Redemption
from tvss.pki.sealed_record import SealedRecord
from tvss.wire.backhaul import REDEMPTION_RECORD, REPORT_RECORD, SEALED_RECORD
from tvss_backend import clones, evidence, reports, store, unsealing
from tvss_backend.backend import Backend
from tvss_backend.faults import flag
from tvss_backend.roster import Roster
from tvss_server.errors import Denied


def take(backend: Backend, roster: Roster, uploader: RsuCertificate, records: Sequence[bytes]) -> None:
    """The RSU repeats a batch until this has returned, and each step here is safe to repeat."""
    outcomes: Counter[str] = Counter()
    accepted: list[tuple[Redemption, bytes]] = []
    sealed: list[store.SealedRow] = []
    no_room: Denied | None = None
    for record in records:
        kind, raw = record[:1], record[1:]
        try:
            if kind == REDEMPTION_RECORD:
                redemption = Redemption.parse(raw)
                outcome = _judge(backend, roster, uploader, redemption)
                if outcome == "redemption":
                    accepted.append((redemption, raw))
            elif kind == SEALED_RECORD:
                parsed = SealedRecord.parse(raw)
                outcome = _judge_sealed(backend, uploader, parsed.window)
                if outcome == "sealed":
                    sealed.append(store.sealed_row(parsed, raw, uploader.number))
            elif kind == REPORT_RECORD:
                outcome = reports.receive(backend, uploader, raw)
            else:
                outcome = Reason.MALFORMED.value
        except Refused as refusal:
            outcome = refusal.reason.value
        except Denied as denial:  # the RSU must keep its report, but that holds no redemption up
            no_room, outcome = denial, "too_many"
        outcomes[outcome] += 1
    faults = {outcome: times for outcome, times in outcomes.items() if outcome not in evidence.NO_FAULT}
    rows = [store.row(*pair) for pair in accepted]
    if sealed:
        roster.note_sealing(uploader)
    with backend.database.write(exclusive=False) as connection:
        store.add(connection, rows)
        store.add_sealed(connection, sealed)
    if faults:
        with backend.database.write() as connection:
            for fault, times in faults.items():
                flag(backend, connection, uploader, fault, times)
    if rows or sealed:
        # We look only after committing. So of two copies that each hold one half of a clone, or a
        # revocation and a redemption of it, at least one sees both.
        with backend.database.read() as connection:
            slots = store.notable(connection, {row[0] for row in rows} | {row[0] for row in sealed})
        if slots:
            unsealing.open_slots(backend, slots)
        for slot in slots:
            clones.examine(backend, slot)
    # One in each batch, so that an RSU that sends rubbish is soon flagged, and little of it is kept.
    if accepted and not evidence.genuine(backend, [secrets.choice(accepted)[0]]):
        evidence.genuine(backend, [redemption for redemption, _ in accepted])
    for outcome, times in outcomes.items():
        backend.records.labels(outcome).inc(times)
    if no_room:
        raise no_room


def _judge(backend: Backend, roster: Roster, uploader: RsuCertificate, redemption: Redemption) -> str:
    rsu = redemption.rsu
    if rsu.raw != uploader.raw:
        if (rsu.number, rsu.public, rsu.position) != (uploader.number, uploader.public, uploader.position):
            return "another_rsu"
        roster.signed(rsu.raw)  # its own, from before a renewal
    return evidence.judge(backend, redemption)


def _judge_sealed(backend: Backend, uploader: RsuCertificate, window: int) -> str:
    if window > backend.view.anchor.window(backend.clock() + evidence.TIME_SLACK) + uploader.max_reach:
        return "impossible_time"
    return "sealed" if window >= backend.oldest_kept_window() else "too_old"

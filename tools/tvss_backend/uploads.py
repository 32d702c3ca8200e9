"""Taking in an RSU's batch of records. A bad one is counted against the RSU, and never fails the rest."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Sequence

from starlette.concurrency import run_in_threadpool

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.redemption import Redemption
from tvss.pki.sealed_record import SealedRecord
from tvss.wire.backhaul import REDEMPTION_RECORD, REPORT_RECORD, SEALED_RECORD
from tvss_backend import clones, evidence, reports, store, unsealing
from tvss_backend.backend import Backend
from tvss_backend.faults import flag
from tvss_backend.merging import Merger
from tvss_backend.roster import Roster
from tvss_backend.service import rsus
from tvss_server.errors import Denied


class Upload:
    """The RSU repeats an upload until `take` has returned, and each step here is safe to repeat."""

    def __init__(self, backend: Backend, roster: Roster, uploader: RsuCertificate) -> None:
        self._backend = backend
        self._roster = roster
        self._uploader = uploader
        self._outcomes: Counter[str] = Counter()
        self._accepted: list[Redemption] = []
        self._batch = store.Batch()
        self._no_room: Denied | None = None

    async def take(self, records: Sequence[bytes], merger: Merger) -> None:
        """An upload with nothing amiss needs no thread of its own, which would cost more than its records."""
        if any(record.startswith(REPORT_RECORD) for record in records):
            await run_in_threadpool(self._sort, records)
        else:
            self._sort(records)
        if self._batch.sealed and not self._roster.is_noted(self._uploader, rsus.c.seals):
            await run_in_threadpool(self._roster.note, self._uploader, rsus.c.seals)
        notable = await merger.commit(self._batch) if self._batch else []
        faults = {outcome: n for outcome, n in self._outcomes.items() if outcome not in evidence.NO_FAULT}
        is_suspect = not self._passes_spot_check()
        if notable or faults or is_suspect:
            await run_in_threadpool(self._follow_up, notable, faults, is_suspect)
        for outcome, times in self._outcomes.items():
            self._backend.records.labels(outcome).inc(times)
        if self._no_room:
            raise self._no_room

    def _sort(self, records: Sequence[bytes]) -> None:
        for record in records:
            try:
                outcome = self._sort_one(record[:1], record[1:])
            except Refused as refusal:
                outcome = refusal.reason.value
            except Denied as denial:  # the RSU must keep its report, but that holds no redemption up
                self._no_room, outcome = denial, "too_many"
            self._outcomes[outcome] += 1

    def _sort_one(self, kind: bytes, raw: bytes) -> str:
        backend, uploader = self._backend, self._uploader
        if kind == REDEMPTION_RECORD:
            redemption = Redemption.parse(raw)
            if (outcome := _judge(backend, self._roster, uploader, redemption)) == "redemption":
                self._accepted.append(redemption)
                self._batch.clear.append(store.row(redemption, raw))
            return outcome
        if kind == SEALED_RECORD:
            parsed = SealedRecord.parse(raw)
            if (outcome := _judge_sealed(backend, uploader, parsed.window)) == "sealed":
                self._batch.sealed.append(store.sealed_row(parsed, raw, uploader.number))
            return outcome
        return reports.receive(backend, uploader, raw) if kind == REPORT_RECORD else Reason.MALFORMED.value

    def _passes_spot_check(self) -> bool:
        """One in each upload, so that an RSU that sends rubbish is soon flagged, and little of it is kept."""
        try:
            if self._accepted:
                secrets.choice(self._accepted).verify(self._backend.view.anchor)
        except Refused:
            return False
        return True

    def _follow_up(self, notable: Sequence[bytes], faults: dict[str, int], is_suspect: bool) -> None:
        backend = self._backend
        if faults:
            with backend.database.write() as connection:
                for fault, times in faults.items():
                    flag(backend, connection, self._uploader, fault, times)
        if notable:
            unsealing.open_slots(backend, notable)
        for slot in notable:
            clones.examine(backend, slot)
        if is_suspect:
            evidence.genuine(backend, self._accepted)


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

"""Taking in an RSU's batch of records. A bad one is counted against the RSU, and never fails the rest."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Sequence

from tvss.errors import Reason, Refused
from tvss.pki.certificates import RsuCertificate
from tvss.pki.redemption import Redemption
from tvss.wire.backhaul import MAX_PROOF_AGE, REDEMPTION_RECORD, REPORT_RECORD
from tvss_backend import clones, evidence, reports, store
from tvss_backend.backend import Backend
from tvss_backend.faults import flag
from tvss_backend.roster import Roster
from tvss_server.errors import Denied

# The RSU's clock is within MAX_PROOF_AGE of ours, and the vehicle's is much nearer than that to the RSU's.
_TIME_SLACK = 2 * MAX_PROOF_AGE
_NO_FAULT = ("redemption", "report", "too_old", "too_many")


def take(backend: Backend, roster: Roster, uploader: RsuCertificate, records: Sequence[bytes]) -> None:
    """The RSU repeats a batch until this has returned, and each step here is safe to repeat."""
    now, oldest = backend.clock(), backend.oldest_kept_window()
    outcomes: Counter[str] = Counter()
    accepted: list[tuple[Redemption, bytes]] = []
    no_room: Denied | None = None
    for record in records:
        kind, raw = record[:1], record[1:]
        try:
            if kind == REDEMPTION_RECORD:
                redemption = Redemption.parse(raw)
                outcome = _judge(backend, roster, uploader, redemption, now, oldest)
                if outcome == "redemption":
                    accepted.append((redemption, raw))
            elif kind == REPORT_RECORD:
                outcome = reports.receive(backend, uploader, raw)
            else:
                outcome = Reason.MALFORMED.value
        except Refused as refusal:
            outcome = refusal.reason.value
        except Denied as denial:  # the RSU must keep its report, but that holds no redemption up
            no_room, outcome = denial, "too_many"
        outcomes[outcome] += 1
    faults = {outcome: times for outcome, times in outcomes.items() if outcome not in _NO_FAULT}
    rows = [store.row(*pair) for pair in accepted]
    with backend.database.write(exclusive=False) as connection:
        if rows:
            store.add(connection, rows)
    if faults:
        with backend.database.write() as connection:
            for fault, times in faults.items():
                flag(backend, connection, uploader, fault, times)
    if rows:
        # We look only after committing. So of two copies that each hold one half of a clone, or a
        # revocation and a redemption of it, at least one sees both.
        with backend.database.read() as connection:
            slots = store.notable(connection, {row[0] for row in rows})
        for slot in slots:
            clones.examine(backend, slot)
        # One in each batch, so that an RSU that sends rubbish is soon flagged, and little of it is kept.
        if not evidence.genuine(backend, [secrets.choice(accepted)[0]]):
            evidence.genuine(backend, [redemption for redemption, _ in accepted])
    for outcome, times in outcomes.items():
        backend.records.labels(outcome).inc(times)
    if no_room:
        raise no_room


def _judge(
    backend: Backend,
    roster: Roster,
    uploader: RsuCertificate,
    redemption: Redemption,
    now: float,
    oldest: int,
) -> str:
    """All that can be checked without verifying the record's own signatures."""
    rsu, time, window = redemption.rsu, redemption.time, redemption.claim.token.window
    if rsu.raw != uploader.raw:
        if (rsu.number, rsu.public, rsu.position) != (uploader.number, uploader.public, uploader.position):
            return "another_rsu"
        roster.signed(rsu.raw)  # its own, from before a renewal
    earliest, latest = time - _TIME_SLACK, time + _TIME_SLACK
    if earliest > min(now, rsu.not_after) or latest < rsu.not_before:
        return "impossible_time"
    anchor = backend.view.anchor
    if not anchor.window(earliest) <= window <= anchor.window(latest) + rsu.max_reach:
        return "impossible_time"
    if redemption.reach > rsu.max_reach:
        return Reason.PC_EXCEEDS_ISSUER.value
    return "redemption" if window >= oldest else "too_old"

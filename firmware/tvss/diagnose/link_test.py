"""The link test: how well a vehicle hears each RSU, judged from beacons alone. No I/O.

A beacon carries no count, and does not say how often it is sent. But an RSU keeps a steady beat, so the
shortest common gap is that beat, and every longer gap is a whole number of beats.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from tvss.component import Moment
from tvss.config.settings import RANGES
from tvss.errors import Reason, Refused
from tvss.limits import BoundedTable
from tvss.navigation.contacts import Contacts
from tvss.navigation.refusals import why_refused
from tvss.pki.anchor import Anchor
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import is_signed
from tvss.pki.message import Revoked, Verifier
from tvss.pki.region import Position, distance
from tvss.wire.frames import BEACON_CONTEXT, Beacon, Kind, open_frame

SPAN = 5.0  # seconds that each report covers
MAX_RSUS = 16
MAX_BEACONS = 1024  # kept of each: a whole span at the fastest beat
GAPS_FOR_A_BEAT = 4
_SHORTEST_BEAT = 0.7 * RANGES["beacon_interval"][0] / 1000  # a shorter gap follows a beacon that was late


def beat_of(times: list[float]) -> float | None:
    """Right while a tenth or more of the beacons arrive."""
    gaps = sorted(
        gap for earlier, later in zip(times, times[1:]) if (gap := later - earlier) >= _SHORTEST_BEAT
    )
    if len(gaps) < GAPS_FOR_A_BEAT:
        return None
    single = [gap for gap in gaps if gap < 1.5 * gaps[len(gaps) // 10]]
    return single[len(single) // 2]


def share_lost(times: list[float], beat: float, now: float) -> float:
    """Of the beacons that were due in the last span, or since the first one if that is later."""
    start = max(now - SPAN, times[0] - beat / 2)
    recent = [time for time in times if time > start]
    if not recent:
        return 1.0
    # Gap by gap, so that an error in the beat does not add up.
    due = 1 + sum(round((later - earlier) / beat) for earlier, later in zip(recent, recent[1:]))
    due += sum(max(0, int(edge / beat - 0.5)) for edge in (recent[0] - start, now - recent[-1]))
    return max(0.0, 1 - len(recent) / due)


class _Rsu:
    def __init__(self, certificate: RsuCertificate) -> None:
        self.certificate = certificate
        self.heard: deque[tuple[float, int | None]] = deque(maxlen=MAX_BEACONS)  # when, and at how many dBm
        self.body = b""
        self.seconds_to_pc: float | None = None


class LinkTest:
    """Takes the frames that the vehicle's card hears, and reports on each RSU among them."""

    def __init__(self, anchor: Anchor, revocations: Revoked, beat: float | None = None) -> None:
        self._judge = Contacts(anchor, Verifier(anchor, revocations), lambda ended: None)
        self._beat = beat
        self._rsus: BoundedTable[bytes, _Rsu] = BoundedTable(MAX_RSUS)

    def hear(self, wsm: bytes, up: float, signal: int | None = None) -> None:
        with suppress(Refused):
            kind, body = open_frame(wsm)
            if kind != Kind.BEACON:
                return
            certificate = RsuCertificate(Beacon.parse(body).certificate)
            rsu = self._rsus.get(certificate.public) or _Rsu(certificate)
            # Signed by its own key is enough here, so that another CA's pole shows up too.
            if body == rsu.body or is_signed(certificate.public, BEACON_CONTEXT, body):
                rsu.certificate, rsu.body = certificate, body
                rsu.heard.append((up, signal))
                self._rsus.put(certificate.public, rsu)

    def report(self, status: Mapping[str, Any], up: float) -> list[dict[str, Any]]:
        """`status` is the daemon's: its time and position, and its own dealings with each RSU."""
        place = status["position"]
        known = place["latitude"] is not None
        here = self._judge.here = (
            Position.from_degrees(place["latitude"], place["longitude"]) if known else None
        )
        dealings = {contact["rsu"]: contact for contact in status.get("contacts", ())}
        now = Moment(status["time"]["now"], up)
        rsus = sorted(self._rsus.values(), key=lambda rsu: rsu.certificate.number)
        return [self._row(rsu, dealings.get(rsu.certificate.number, {}), here, now) for rsu in rsus]

    def _row(
        self, rsu: _Rsu, dealing: Mapping[str, Any], here: Position | None, now: Moment
    ) -> dict[str, Any]:
        times = [time for time, _ in rsu.heard]
        beat = self._beat or beat_of(times)
        signals = sorted(dbm for time, dbm in rsu.heard if dbm is not None and time > now.up - 1)
        rsu.seconds_to_pc = dealing.get("seconds_to_pc") or rsu.seconds_to_pc
        reason, fault = self._refusal(rsu, here, Moment(now.unix - (now.up - times[-1]), now.up))
        return {
            "rsu": rsu.certificate.number,
            "beacons_lost": beat and round(share_lost(times, beat, now.up), 3),
            "beacon_interval_ms": beat and round(1000 * beat),
            "silent_seconds": round(max(0.0, now.up - times[-1]), 1),
            "signal_dbm": signals[len(signals) // 2] if signals else None,
            "distance_metres": here and round(distance(here, rsu.certificate.position)),
            "seconds_to_pc": rsu.seconds_to_pc,
            "waiting_for_pc": dealing.get("waiting_for_pc", False),
            "reason": reason and reason.value,
            "fault": fault,
        }

    def _refusal(self, rsu: _Rsu, here: Position | None, heard: Moment) -> tuple[Reason | None, str | None]:
        """What the vehicle made of its last beacon."""
        self._judge.live.clear()
        try:
            self._judge.on_beacon(rsu.body, heard)
        except Refused as refusal:
            return refusal.reason, why_refused(refusal.reason, Beacon.parse(rsu.body), here, heard.unix)
        return None, None

"""Why a vehicle will not deal with an RSU that it hears, in words for its installer."""

from __future__ import annotations

from tvss.errors import Reason
from tvss.pki.certificates import RsuCertificate
from tvss.pki.region import RADIO_RANGE, Position, distance
from tvss.wire.frames import Beacon

_OTHER_CA = "is not certified by this vehicle's CA; enrol both with the same CA"
_CAUSES = {
    Reason.NO_POSITION: "cannot be used until this vehicle knows where it is; get it a position",
    Reason.OVERHEARD: "is in range of the radio too",
    Reason.RSU_REVOKED: "has been revoked; ask the CA's operator",
    Reason.CERTIFICATE_FORGED: _OTHER_CA,
    Reason.CA_KEY_UNKNOWN: "is under a CA key that this vehicle lacks; if that lasts, their CAs differ",
    Reason.CERTIFICATE_EXPIRED: "has a certificate that has expired; check both clocks, and its backend",
    Reason.CERTIFICATE_TOO_EARLY: "has a certificate that is not valid yet; check both clocks",
}


def why_refused(
    reason: Reason, beacon: Beacon, here: Position | None, now: float, within: float = RADIO_RANGE
) -> str:
    """It may repeat what a beacon that failed its checks claims."""
    rsu = RsuCertificate(beacon.certificate)
    if reason is Reason.BEACON_DISTANT and here:
        place = "{:.5f}, {:.5f}".format(*rsu.position.degrees)
        cause = (
            f"is certified at {place}, {distance(here, rsu.position) / 1000:.1f} km from this vehicle, which "
            f"deals only with RSUs within {within / 1000:.0f} km; check this vehicle's position, "
            "or enrol the RSU again for where it stands"
        )
    elif reason is Reason.BEACON_STALE:
        side = "ahead of" if beacon.time > now else "behind"
        cause = f"has a clock {abs(beacon.time - now):.0f} s {side} this vehicle's; check both clocks"
    else:
        cause = _CAUSES.get(reason, f"is refused as {reason.value}; see docs/reasons.md")
    return f"RSU {rsu.number} is heard, but {cause}"

"""Every type of message that the gateway knows, and where its ids lie. A new type is one entry here."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from tvss.gateway.ids import carma, etsi, etsi_services, j2735
from tvss.gateway.ids.fields import unread
from tvss.gateway.ids.uper import Layout, Step, rest, step


class MessageType(NamedTuple):
    """A message begins with `prefix`: its J2735 message id, or ETSI's protocol version and message id."""

    name: str
    prefix: bytes
    layouts: tuple[Step, ...]  # of its editions; the first that fits is taken
    names_others: bool  # it may hold an id of the box that hears it
    roadside: tuple[int, ...]  # the PSIDs that stand for it, if it is the roadside's to send
    borrows: int | None  # a PSID of the roadside's, under which vehicles send it
    periodic: bool  # each one makes its sender's last needless


def _entries(
    prefixes: Iterable[tuple[int, int]],
    name: str,
    *layouts: Layout,
    names_others: bool = False,
    roadside: tuple[int, ...] = (),
    borrows: int | None = None,
    periodic: bool = False,
) -> dict[bytes, MessageType]:
    steps = tuple(map(step, layouts))
    return {
        prefix: MessageType(name, prefix, steps, names_others, roadside, borrows, periodic)
        for prefix in map(bytes, prefixes)
    }


def _sae(number: int) -> list[tuple[int, int]]:
    return [(0, number)]


def _etsi(number: int, *versions: int) -> list[tuple[int, int]]:
    return [(version, number) for version in versions or (1, 2, 3)]


TYPES: dict[bytes, MessageType] = {
    # SAE J2735
    **_entries(_sae(18), "MAP", unread, roadside=(0x82, 0x204097)),
    **_entries(_sae(19), "SPaT", unread, roadside=(0x82,), names_others=True, periodic=True),
    **_entries(_sae(20), "BSM", j2735.BASIC_SAFETY, periodic=True),
    **_entries(_sae(21), "CSR", j2735.COMMON_SAFETY_REQUEST),
    **_entries(_sae(22), "EVA", j2735.EMERGENCY_VEHICLE_ALERT),
    **_entries(_sae(23), "ICA", j2735.INTERSECTION_COLLISION),
    **_entries(_sae(26), "PVD", j2735.PROBE_VEHICLE_DATA),
    **_entries(_sae(27), "RSA", j2735.ROADSIDE_ALERT),
    **_entries(_sae(28), "RTCM", unread, roadside=(0x80, 0x81)),
    **_entries(_sae(29), "SRM", j2735.signal_request(7)),
    **_entries(_sae(30), "SSM", j2735.signal_status(7), roadside=(0x204095,), names_others=True),
    **_entries(_sae(31), "TIM", unread, roadside=(0x83,)),
    **_entries(_sae(32), "PSM", j2735.PERSONAL_SAFETY, periodic=True),
    **_entries(_sae(33), "RSM", unread, roadside=(0x83,)),
    **_entries(_sae(34), "RWM", j2735.ROAD_WEATHER),
    **_entries(_sae(36), "PDR", rest),
    **_entries(_sae(38), "TUM", j2735.TOLL_USAGE),
    **_entries(_sae(39), "TUMack", j2735.TOLL_USAGE_ACK, names_others=True),
    **_entries(_sae(40), "CCM", j2735.COOPERATIVE_CONTROL, names_others=True),
    **_entries(_sae(41), "SDSM", j2735.SENSOR_DATA_SHARING),
    **_entries(_sae(42), "MSCM", j2735.MANEUVER_SHARING, names_others=True),
    **_entries(_sae(49), "RUCR", j2735.CHARGING_REPORT),
    # CARMA
    **_entries(_sae(240), "MobilityRequest", carma.MOBILITY_REQUEST, names_others=True),
    **_entries(_sae(241), "MobilityResponse", carma.MOBILITY_HEADER, names_others=True),
    **_entries(_sae(242), "MobilityPath", carma.MOBILITY_HEADER, names_others=True),
    **_entries(_sae(243), "MobilityOperation", carma.MOBILITY_OPERATION, names_others=True),
    **_entries(_sae(244), "TrafficControlRequest", carma.TRAFFIC_CONTROL_REQUEST, borrows=0x83),
    **_entries(
        _sae(245), "TrafficControlMessage", carma.TRAFFIC_CONTROL, roadside=(0x83,), names_others=True
    ),
    **_entries(_sae(246), "EmergencyVehicleResponse", carma.MOBILITY_HEADER, names_others=True),
    **_entries(_sae(247), "EmergencyVehicleAck", carma.MOBILITY_HEADER, names_others=True),
    # ETSI. Where drafts differ under one version, the header is the last resort.
    **_entries(_etsi(1, 1), "DENM", etsi.notification(1), names_others=True),
    **_entries(_etsi(1, 2), "DENM", etsi.notification(2), names_others=True),
    **_entries(_etsi(2, 1), "CAM", etsi.awareness(1), periodic=True),
    **_entries(_etsi(2, 2), "CAM", etsi.awareness(2), periodic=True),
    **_entries(_etsi(4), "SPATEM", etsi.HEADER_ALONE, roadside=(0x89,), names_others=True, periodic=True),
    **_entries(_etsi(5), "MAPEM", etsi.HEADER_ALONE, roadside=(0x8A,)),
    **_entries(_etsi(6), "IVIM", etsi.HEADER_ALONE, roadside=(0x8B,), names_others=True),
    **_entries(_etsi(7), "EV-RSR", etsi_services.RECHARGING, etsi.HEADER_ALONE),
    **_entries(_etsi(8), "TISTPG", etsi_services.TYRE_PRESSURE, etsi.HEADER_ALONE, names_others=True),
    **_entries(_etsi(9), "SREM", etsi.SIGNAL_REQUEST),
    **_entries(_etsi(10), "SSEM", etsi.SIGNAL_STATUS, roadside=(0x27D,), names_others=True),
    **_entries(_etsi(14, 1), "CPM", etsi.PERCEPTION_1, etsi.HEADER_ALONE),
    **_entries(_etsi(14, 2), "CPM", *etsi.PERCEPTION),
    **_entries(_etsi(15), "IMZM", *etsi.INTERFERENCE, etsi.HEADER_ALONE),
    **_entries(_etsi(16, 1, 2), "VAM", *etsi.PEDESTRIAN, etsi.HEADER_ALONE, names_others=True, periodic=True),
    **_entries(_etsi(16, 3), "VAM", *etsi.PEDESTRIAN, names_others=True, periodic=True),
    **_entries(_etsi(17), "DSM", etsi.HEADER_ALONE),
    # An MVM's body is under a safety checksum, which is there to catch any change on the way.
    **_entries(_etsi(19), "MVM", etsi.HEADER_ALONE, names_others=True),
    **_entries(_etsi(20), "MCM", etsi_services.MANOEUVRE_COORDINATION, etsi.HEADER_ALONE, names_others=True),
    **_entries(_etsi(21), "PIM", etsi_services.PARKING, etsi.HEADER_ALONE, names_others=True),
}

BSM = TYPES[b"\0\x14"]
# Two bytes are too few to show that a bare payload is ETSI's. If it cannot be read whole, one of these must.
ETSI_PSIDS = frozenset((36, 37, *range(137, 142), *range(637, 641)))

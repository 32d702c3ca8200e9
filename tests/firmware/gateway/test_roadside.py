import pytest

from support.gateways import bsm
from support.v2x import cam, geonetworking, j2735, mobility, srm, unsecured
from tvss.gateway.roadside import RoadsideOnly

PHASES, LARGE_MAP = j2735(19, b"green for me"), j2735(18, bytes(300))
SPATEM = b"\2\4" + bytes(20)
GUARD = RoadsideOnly(frozenset({0x82, 0x83, 0x89, 0x4021}))


@pytest.mark.parametrize(
    ("psid", "payload"),
    [
        *[(0x82, PHASES), (0x82, b"anything"), (0x82, bsm(0, 1)), (0x4021, b"the owner's own type")],
        *[(psid, PHASES) for psid in (0x20, None)],
        *[
            (0x20, each)
            for each in (LARGE_MAP, unsecured(PHASES), PHASES + b"and more", b"\x80" + PHASES[1:])
        ],
        *[(0x20, each) for each in (b"junk" + PHASES, b"\0\x14\1" + LARGE_MAP, j2735(99, PHASES))],
        *[(0x24, each) for each in (SPATEM, geonetworking(SPATEM, bytes(6)))],
        (0x83, j2735(244, PHASES)),
    ],
)
def test_a_vehicle_cannot_send_the_roadsides_messages_under_any_psid_or_behind_other_bytes(psid, payload):
    assert GUARD.bars(psid, payload)


@pytest.mark.parametrize(
    ("psid", "payload"),
    [
        *[
            (0x20, bsm(0, 1)),
            (0x20, bsm(0, 1, bytes(30) + PHASES)),
            (0x20, unsecured(bsm(0, 1))),
            (None, b""),
        ],
        *[(0x24, cam(1)), (0x204096, srm(1)), (0x406E, mobility("DOT-1"))],
        (0x83, j2735(244, bytes(40))),  # CARMA asks for traffic controls under the advisories' PSID
        (0x20, j2735(30, bytes(20))),  # the owner has not listed its PSID
    ],
)
def test_what_vehicles_do_send_passes(psid, payload):
    assert not GUARD.bars(psid, payload)

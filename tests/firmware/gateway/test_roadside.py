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


# A MAP, a SPaT and an SSM, of random values that pycrate encoded
JUNCTIONS = [
    "00123909570222336ad5a347772661143d67ba21726d98000288f62b35fa0098ad9e800f9006d023f4e401c13f9ce401f5d6c180"
    "350a6401f6949188",
    "00132700033bd4ae1715005218b668cda316cd59d408c990068b1ee0126401e653d480df319007262628",
    "001e130db4601887914100a41489514ec6401b5da910",
]


@pytest.mark.parametrize("frame", JUNCTIONS)
@pytest.mark.parametrize(("before", "after"), [("abcd", "ef"), ("a", "bcd"), ("ab0013ff", "ef")])
def test_a_junctions_message_is_found_with_other_bytes_on_both_sides(frame, before, after):
    payload = bytes.fromhex(before + frame + after)
    assert RoadsideOnly(frozenset({0x82, 0x204095})).bars(0x20, payload)
    assert not RoadsideOnly(frozenset({0x83})).bars(0x20, payload)


def test_an_id_and_a_length_by_chance_pass_but_too_many_to_read_do_not():
    lookalike = b"ab" + PHASES + b"cd"
    assert [GUARD.bars(0x20, lookalike * times) for times in (1, 8, 9)] == [False, False, True]

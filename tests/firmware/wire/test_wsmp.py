import pytest

from support.cast import refused
from tvss.errors import Reason
from tvss.wire import wsmp
from tvss.wire.airtime import airtime

HELLO = bytes.fromhex("03 00 bfa0 05 0380 02") + b"hi"


def test_a_wsm_is_version_3_under_the_private_psid_holding_unsecured_data():
    assert wsmp.wrap(b"hi") == HELLO
    assert wsmp.wrap(bytes(200))[4:10] == bytes.fromhex("80cc 0380 81c8")
    assert wsmp.wrap(bytes(300))[4:11] == bytes.fromhex("8131 0380 82012c")


def test_every_size_comes_back_padded_or_not_and_none_when_cut_short():
    for size in range(wsmp.MAX_PAYLOAD + 1):
        wsm = wsmp.wrap(b"x" * size)
        assert wsmp.unwrap(wsm) == wsmp.unwrap(wsm + bytes(40)) == b"x" * size
        with refused(Reason.MALFORMED):
            wsmp.unwrap(wsm[:-1])


def test_the_largest_payload_fills_a_wsm():
    assert len(wsmp.wrap(bytes(wsmp.MAX_PAYLOAD))) == wsmp.MAX_WSM
    with refused(Reason.TOO_LONG):
        wsmp.wrap(bytes(wsmp.MAX_PAYLOAD + 1))


def test_another_stacks_header_extensions_are_passed_over():
    channel_rate_and_power = bytes.fromhex("0b 03 0f01b2 10010c 04018f")
    assert wsmp.unwrap(channel_rate_and_power + HELLO[1:]) == b"hi"


@pytest.mark.parametrize(
    ("wsm", "reason"),
    [
        ("", Reason.NOT_WSMP),
        ("02 20 80 0001 00", Reason.NOT_WSMP),
        ("03 00 20 03 038000", Reason.OTHER_PSID),
        ("03 00 bfa0 05 0381 02 6869", Reason.MALFORMED),
        ("03 00 bfa0 06 0380 8102 6869", Reason.MALFORMED),
        ("03 00 bfa0 05 0380 01 6869", Reason.MALFORMED),
        ("0b ffff 0f01b2", Reason.MALFORMED),
    ],
)
def test_other_traffic_is_refused_by_its_kind(wsm, reason):
    with refused(reason):
        wsmp.unwrap(bytes.fromhex(wsm))


def test_airtime_is_the_wait_the_preamble_and_whole_symbols():
    # 338 bytes and 22 bits, at 48 bits a symbol, are 57 symbols of 8 us.
    assert airtime(300, 6) == pytest.approx((207.5 + 40 + 57 * 8) / 1e6)

import random

import pytest

from support.cast import refused
from support.gateways import bsm, immediate_forward, read_bsm
from tvss.errors import Reason
from tvss.gateway.bsm import BsmIdentity
from tvss.gateway.immediate_forward import parse_datagram

PAYLOAD = bytes.fromhex("0013abcdef")
SOUND = immediate_forward(PAYLOAD)


@pytest.mark.parametrize(
    ("written", "psid"),
    [
        *[
            ("0x20", 0x20),
            ("0020", 0x20),
            ("0x8002", 0x82),
            ("0082", 0x82),
            ("BFEE", 0x406E),
            ("0p8003", 0x83),
        ],
        *[("0xC00001", 0x4081), ("0xE0000017", 0x204097), ("204097", 0x204097)],
    ],
)
def test_a_psid_is_read_as_its_value_or_its_encoding(written, psid):
    assert parse_datagram(immediate_forward(PAYLOAD, written)) == (psid, PAYLOAD)


@pytest.mark.parametrize(
    "datagram",
    [
        SOUND.lower(),
        SOUND.rstrip(),
        SOUND + b"\0",
        SOUND.replace(b"\n", b"\r\n").replace(b"=", b" = "),
        b"\xef\xbb\xbf# caf\xe9\n\n" + SOUND.replace(b"\nType", b" # format\nType"),
        b"Payload=0x0013abcdef\nPSID=20\nVendorKey=a=b",
        immediate_forward(PAYLOAD, Signature=True, TxMode="ALT", TxChannel="CCH"),
    ],
)
def test_the_ways_that_programs_and_people_write_one_are_all_read(datagram):
    assert parse_datagram(datagram) == (0x20, PAYLOAD)


@pytest.mark.parametrize(
    "datagram",
    [
        *[b"", PAYLOAD, b"PSID=20", b"Payload=00", SOUND + b"Payload=00", SOUND + b"words", SOUND[:-2]],
        *[immediate_forward(PAYLOAD, psid) for psid in ("", "BSM", "-1", "0xF0000000", "1" * 9)],
        *[immediate_forward(PAYLOAD, Payload=payload) for payload in ("", "xy")],
    ],
)
def test_anything_else_is_malformed(datagram):
    with refused(Reason.DATAGRAM_MALFORMED):
        parse_datagram(datagram)


@pytest.mark.parametrize(
    "asked", [{"Encryption": True}, {"TxInterval": 10}, {"DeliveryStart": "01/01/2027, 00:00"}]
)
def test_what_the_gateway_cannot_do_is_refused_and_not_done_otherwise(asked):
    with refused(Reason.DATAGRAM_UNSUPPORTED):
        parse_datagram(immediate_forward(PAYLOAD, **asked))


@pytest.mark.parametrize("size", [34, 300])
@pytest.mark.parametrize("flags", [0, 7])
def test_only_a_bsms_id_and_count_change_and_the_count_keeps_its_steps(size, flags):
    identity, rest = BsmIdentity(random.Random(1).randbytes), random.Random(2).randbytes(size)
    offset, id, _ = read_bsm(identity.rewrite(bsm(0, 7)))
    assert 0 not in (offset, id - 7)
    for count in range(128):
        assert identity.rewrite(bsm(count, count, rest, flags)) == bsm(count + offset, id, rest, flags)


@pytest.mark.parametrize(
    "payload", [b"", b"\0\x14", bsm(0, 0)[:-1], b"\0\x13" + bsm(0, 0)[2:], b"\0\x14\5" + bytes(9)]
)
def test_what_is_not_a_whole_bsm_is_not_rewritten(payload):
    assert BsmIdentity(bytes).rewrite(payload) is None

import pytest

from support.cast import refused
from support.gateways import immediate_forward
from tvss.errors import Reason, Refused
from tvss.gateway.datagrams import parse_message, parse_report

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
    assert parse_message(immediate_forward(PAYLOAD, written)) == (psid, PAYLOAD, None, None)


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
    assert parse_message(datagram) == (0x20, PAYLOAD, None, None)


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
        parse_message(datagram)


def test_encryption_is_refused_and_not_sent_in_the_clear():
    with refused(Reason.DATAGRAM_UNSUPPORTED):
        parse_message(immediate_forward(PAYLOAD, Encryption=True))


@pytest.mark.parametrize(
    "written",
    [
        "01/15/2027, 08:00",
        "1/15/2027,8:00",
        "01/15/2027 08:00:00",
        '"01/15/2027, 08:00\u201d',
        "2027-01-15T08:00:00Z",
    ],
)
def test_a_schedule_is_read_in_seconds_and_utc(written):
    datagram = immediate_forward(
        PAYLOAD, TxInterval="0.5", DeliveryStart=written, DeliveryStop="02/01/2027, 00:00"
    )
    assert parse_message(datagram).schedule == (0.5, 1_800_000_000, 1_801_440_000)
    assert parse_message(immediate_forward(PAYLOAD, TxInterval=10)).schedule == (10, None, None)


@pytest.mark.parametrize(
    ("asked", "told"),
    [
        *[({"TxInterval": each}, "from 0.1 to 600 seconds") for each in (1000, -1, "0.01", "nan", "1s")],
        ({"TxInterval": 0, "DeliveryStart": "01/01/2027, 00:00"}, "or 0 with no DeliveryStart"),
        *[
            ({"DeliveryStop": each}, "DeliveryStop must be")
            for each in ("15/01/2027, 08:00", "01/15/27, 08:00", "soon")
        ],
        ({"DeliveryStart": "02/01/2027, 00:00", "DeliveryStop": "01/02/2027, 00:00"}, "before DeliveryStart"),
    ],
)
def test_a_schedule_that_could_be_misread_is_refused_with_its_cause(asked, told):
    with pytest.raises(Refused, match=told):
        parse_message(immediate_forward(PAYLOAD, **{"TxInterval": 1, **asked}))


def test_a_reports_note_is_kept_as_it_was_written():
    assert parse_report(b"payload = 00FF\r\nNOTE= Lane #2, v=90 \r\n") == (b"\0\xff", "Lane #2, v=90")
    assert parse_report(b"Payload=00") == (b"\0", "")

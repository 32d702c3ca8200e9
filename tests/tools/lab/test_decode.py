"""The captures here are packed by hand, so that Scapy does not read only its own writing."""

import gzip
import json
import random
import struct
import zlib

import pytest

from support.every_frame import every_frame
from tvss.wire.frames import Kind, frame
from tvss_lab.__main__ import main

SOURCE, BROADCAST = bytes.fromhex("025456535301"), b"\xff" * 6
WSMP, SNAP = b"\x88\xdc", bytes.fromhex("aaaa03000000")
ETHERNET, RADIOTAP = 1, 127
NAMES = [kind.name.lower() for kind in Kind]


def ethernet(wsm, ethertype=WSMP):
    return (BROADCAST + SOURCE + ethertype + wsm).ljust(60, b"\0")


def dot11(payload, control=b"\x08\0", qos=b""):
    return control + bytes(2) + BROADCAST + SOURCE + BROADCAST + bytes(2) + qos + payload


def radiotap(data, flags=0):
    fcs = struct.pack("<I", zlib.crc32(data)) if flags & 0x10 else b""
    return struct.pack("<BBHIB", 0, 0, 9, 2, flags) + data + fcs


LINKS = {
    "ethernet": (ETHERNET, ethernet),
    "vlan": (ETHERNET, lambda wsm: ethernet(b"\0\7" + WSMP + wsm, b"\x81\0")),
    "802.11": (105, lambda wsm: dot11(SNAP + WSMP + wsm)),
    "radiotap": (RADIOTAP, lambda wsm: radiotap(dot11(SNAP + WSMP + wsm))),
    "radiotap with FCS": (RADIOTAP, lambda wsm: radiotap(dot11(SNAP + WSMP + wsm), 0x10)),
    "QoS with no LLC": (RADIOTAP, lambda wsm: radiotap(dot11(WSMP + wsm, b"\x88\0", bytes(2)))),
    "cooked": (113, lambda wsm: struct.pack(">HHH8s", 1, 1, 6, SOURCE) + WSMP + wsm),
    "cooked 2": (276, lambda wsm: WSMP + struct.pack(">HIHBB8s", 0, 2, 1, 1, 6, SOURCE) + wsm),
}


def pcap(link_type, frames, snap=65535):
    records = (
        struct.pack("<IIII", 100, 1000 * n, len(data[:snap]), len(data)) + data[:snap]
        for n, data in enumerate(frames)
    )
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type) + b"".join(records)


def pcapng(link_type, frames):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    head = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    return b"".join(
        [head, block(1, struct.pack("<HHI", link_type, 0, 0))]
        + [
            block(6, struct.pack("<IIIII", 0, 0, 100_000_000 + 1000 * n, len(data), len(data)) + data)
            for n, data in enumerate(frames)
        ]
    )


@pytest.fixture(scope="module")
def wsms():
    return list(every_frame().frames.values())


@pytest.fixture
def decode(tmp_path, capsys):
    def run(capture, *flags, status=0):
        (tmp_path / "capture").write_bytes(capture)
        assert main(["decode", str(tmp_path / "capture"), *flags]) == status
        out, run.error = capsys.readouterr()
        return [json.loads(line) if "--json" in flags else line for line in out.splitlines()]

    return run


@pytest.mark.parametrize("container", [pcap, pcapng])
@pytest.mark.parametrize("link", LINKS)
def test_every_kind_of_frame_is_named_on_every_link(decode, wsms, container, link):
    link_type, wrap = LINKS[link]
    lines = decode(container(link_type, map(wrap, wsms)), "--json")
    assert [line["kind"] for line in lines] == NAMES
    assert {line["source"] for line in lines} == {SOURCE.hex(":")}
    assert (lines[1]["time"], lines[1]["bytes"], lines[1]["tokens"]) == (pytest.approx(100.001), 306, 1)
    assert lines[2]["tags"] == [lines[1]["tag"]]


def test_the_text_has_a_line_a_frame_and_a_tally(decode, wsms):
    capture = gzip.compress(pcap(ETHERNET, map(ethernet, [wsms[0], wsms[0], wsms[5]])))
    *_, message, tally = decode(capture)
    assert message.split()[:4] == ["3", "0.002000", SOURCE.hex(":"), "message"]
    assert "issuer=1 payload_bytes=12" in message
    assert tally == "3 frames: 2 beacon, 1 message"
    assert any("max_reach" in line for line in decode(capture, "--verbose"))


def test_foreign_and_broken_frames_are_named_and_the_run_goes_on(decode, wsms):
    cases = [
        (ethernet(bytes(40), b"\x89\x47"), {"kind": "not_wsmp", "protocol": "ETSI GeoNetworking"}),
        (ethernet(b"\x02\x20"), {"kind": "not_wsmp"}),
        (ethernet(bytes.fromhex("0b010f01b2002003038000")), {"kind": "other_psid", "psid": "0x20"}),
        (ethernet(wsms[0][:100]), {"kind": "malformed"}),
        (ethernet(frame(Kind.BEACON, b"short")), {"kind": "malformed", "claimed_kind": 1}),
        (ethernet(frame(99, b"")), {"kind": "unknown_version", "claimed_kind": 99}),
        (b"\1\2\3", {"kind": "malformed"}),
        (b"", {"kind": "malformed"}),
        (ethernet(wsms[0]), {"kind": "beacon"}),
    ]
    lines = decode(pcap(ETHERNET, [data for data, _ in cases]), "--json")
    assert [{name: line[name] for name in wanted} for line, (_, wanted) in zip(lines, cases)] == [
        wanted for _, wanted in cases
    ]


def test_what_the_capture_itself_spoilt_is_told_apart(decode, wsms):
    assert decode(pcap(ETHERNET, [ethernet(wsms[0])], snap=96), "--json")[0]["kind"] == "cut_short"
    assert decode(pcap(147, [b"private"]), "--json")[0]["kind"] == "unknown_link"
    air = [radiotap(dot11(SNAP + WSMP + wsms[0]), 0x50), radiotap(dot11(bytes(12), b"\x80\0"))]
    spoilt, wifi = decode(pcap(RADIOTAP, air), "--json")
    assert (spoilt["kind"], wifi["protocol"]) == ("bad_fcs", "802.11 management")


@pytest.mark.parametrize("link", LINKS)
def test_no_mangled_frame_ends_the_run(decode, wsms, link):
    (link_type, wrap), jitter, frames = LINKS[link], random.Random(link), []
    for _ in range(200):
        data = bytearray(wrap(jitter.choice(wsms)))
        for _ in range(jitter.randrange(4)):
            data[jitter.randrange(min(60, len(data)))] = jitter.randrange(256)
        frames.append(bytes(data[: jitter.choice([None, None, jitter.randrange(70)])]))
    assert decode(pcap(link_type, frames), "--verbose")[-1].startswith("200 frames: ")


@pytest.mark.parametrize("container", [pcap, pcapng])
@pytest.mark.parametrize("kept", [3, 10, 100])
def test_a_file_cut_short_gives_its_frames_and_then_says_so(decode, wsms, container, kept):
    whole = len(container(ETHERNET, [ethernet(wsms[0])] * 2))
    lines = decode(container(ETHERNET, [ethernet(wsms[0])] * 3)[: whole + kept], "--json", status=1)
    assert [line["kind"] for line in lines[:2]] == ["beacon"] * 2
    assert "damaged or cut short" in decode.error


def test_what_is_no_capture_gets_one_line(decode, tmp_path, capsys):
    assert decode(pcap(ETHERNET, [])) == decode(pcapng(ETHERNET, [])) == ["0 frames"]
    for data in (b"", b"hello, this is not a capture", b"\x1f\x8bbroken"):
        assert decode(data, status=1) == []
        assert decode.error.endswith("is not a pcap or pcapng capture\n")
    assert main(["decode", str(tmp_path / "none")]) == 1
    assert "cannot read" in capsys.readouterr().err

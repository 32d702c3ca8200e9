"""What the gateway does to ETSI's messages, as pycrate and tshark read them."""

import random
import subprocess

import pytest
from scapy.layers.l2 import Ether
from scapy.packet import Raw
from scapy.utils import wrpcap

from support.asn1 import find, marked, payloads
from support.v2x import bits, cam, denm, geonetworking, pack
from tvss.gateway.ids.etsi import HEADER_ALONE
from tvss.gateway.ids.rewriter import Rewriter
from tvss.gateway.ids.table import TYPES

OWN, ADDRESS, NEIGHBOUR = 0x2C47A9D3, bytes.fromhex("00d15e8b30c6"), bytes.fromhex("02aabbccddee")


@pytest.mark.parametrize(
    ("prefix", "module", "name"),
    [
        ("0101", "ITS_r1318", "DENM"),
        ("0102", "ITS_r1318", "CAM"),
        ("0201", "ITS_DENM_3", "DENM"),
        ("0202", "ITS_CAM_2", "CAM"),
        ("0209", "ITS_IS", "SREM"),
        ("020a", "ITS_IS", "SSEM"),
        ("0310", "ITS_VAM_3", "VAM"),
    ],
)
def test_the_ids_are_where_pycrate_puts_them_and_it_reads_what_is_rewritten(prefix, module, name):
    kind = find(f"pycrate_asn1dir.{module}", f"{name}_PDU_Descriptions.{name}")
    for payload, ids in payloads(bytes.fromhex(prefix), kind, 25):
        assert marked(payload) == ids
        rewritten = Rewriter(random.Random(1).randbytes).outward(None, payload)[0]
        kind.from_uper(rewritten)
        assert kind.get_val()["header"]["stationID"] == bits(rewritten, 16, 32) != bits(payload, 16, 32)


def test_tshark_finds_the_aliases_in_each_header_and_in_each_type_of_message(tmp_path):
    box = Rewriter(random.Random(1).randbytes)
    alias = str(bits(box.outward(0x24, cam(OWN))[0], 16, 32))
    headers = [geonetworking(b"", ADDRESS, kind, 77, to=NEIGHBOUR) for kind in (0x10, 0x60, 0x61)]
    carrying = [
        geonetworking(denm(OWN, OWN, 7), ADDRESS, kind, 77, to=NEIGHBOUR) for kind in (0x20, 0x40, 0x51)
    ]
    header_alone = [prefix for prefix, kind in TYPES.items() if kind.layouts[-1] is HEADER_ALONE]
    carrying += [geonetworking(prefix + pack((OWN, 32), (0, 64)), ADDRESS) for prefix in header_alone]
    link = Ether(src="02:00:00:00:00:01", dst="ff:ff:ff:ff:ff:ff", type=0x8947)
    wrpcap(str(tmp_path / "pcap"), [link / Raw(box.outward(0x24, each)[0]) for each in headers + carrying])
    fields = "geonw.src_pos.addr.mid", "geonw.seq_num", "geonw.dst_pos.addr.mid", "its.stationID"
    command = ["tshark", "-n", "-r", tmp_path / "pcap", "-T", "fields", *(f"-e{field}" for field in fields)]
    rows = [
        line.split("\t") for line in subprocess.check_output(command, text=True, timeout=120).splitlines()
    ]
    sources, numbers, destinations, stations = zip(*rows)
    assert len(set(sources)) == len(set(numbers) - {""}) == 1
    assert (sources[0] != ADDRESS.hex(":"), int(numbers[1], 0) != 77) == (True, True)
    assert set(destinations) == {"", NEIGHBOUR.hex(":")}
    assert list(stations) == [""] * len(headers) + [alias] * len(carrying)
    assert len(header_alone) > 20

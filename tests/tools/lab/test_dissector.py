"""The Wireshark dissector, run by tshark on the test vectors."""

import json
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Padding, Raw
from scapy.utils import wrpcap

from support.vectors import frame_vectors
from tvss.wire import wsmp
from tvss.wire.frames import Kind, open_frame
from tvss_lab import layers
from tvss_lab.capture.dissector import up_to_date
from tvss_lab.layers import TVSS, WSMP, UnsecuredData

SCRIPT = Path(__file__).parents[3] / "tools/wireshark/tvss.lua"
VECTORS = frame_vectors()
QUERY = TVSS() / layers.ListQuery(rsu=7)
ODD = {
    "extended and padded": WSMP(has_extensions=1, extensions=[layers.Extension(id=15, value=b"\xb2")])
    / UnsecuredData()
    / QUERY
    / Padding(bytes(9)),
    "another PSID": WSMP(psid=0x83) / UnsecuredData() / QUERY,
    "a later kind": wsmp.wrap(b"\1\xfe..."),
    "a later version": wsmp.wrap(b"\2\4" + bytes(12)),
    "too long": wsmp.wrap(bytes(QUERY) + b"!"),
    "empty": wsmp.wrap(b""),
}
CUT = {
    (kind, size): wsmp.wrap(bytes([1, kind]) + open_frame(wsm)[1][:size])
    for kind, wsm in VECTORS.items()
    for size in (0, 1, 9, 70, 130)
}


def flatten(pairs):
    """tshark repeats a key for each item of a list."""
    values = defaultdict(list)
    for key, value in pairs:
        for name, found in value.items() if isinstance(value, dict) else ():
            values[name] += found
        values[key].append(value)
    return values


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """For each frame, every value of each field."""
    frames, capture = {**VECTORS, **ODD, **CUT}, tmp_path_factory.mktemp("dissector") / "air.pcap"
    link = Ether(src="02:00:00:00:00:01", dst="ff:ff:ff:ff:ff:ff", type=wsmp.ETHERTYPE)
    wrpcap(str(capture), [link / Raw(bytes(frame)) for frame in frames.values()])
    command = ["tshark", "-n", "-X", f"lua_script:{SCRIPT}", "-r", capture, "-T", "json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "Lua" not in done.stderr + done.stdout
    return dict(zip(frames, json.loads(done.stdout, object_pairs_hook=flatten)))


def expected(layer, prefix, values):
    for field in layer.fields_desc:
        value, name = layer.getfieldval(field.name), f"{prefix}.{field.name}"
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, Packet):
                expected(each, name, values)
            elif each != b"":
                values[name].append(each.hex() if isinstance(each, bytes) else int(each))
    return values


def test_the_script_has_todays_frames():
    script = SCRIPT.read_text()
    assert script == up_to_date(script), "a frame has changed: run `make dissector`, and commit the script"


@pytest.mark.parametrize("kind", Kind, ids=lambda kind: kind.name)
def test_tshark_shows_each_field_of_each_test_vector_as_the_layers_read_it(shown, kind):
    frame = shown[kind]
    assert (frame["tvss.kind"], frame["tvss.malformed"]) == ([str(kind.value)], []), "run `make dissector`"
    wanted = expected(WSMP(VECTORS[kind]).lastlayer(), f"tvss.{kind.name.lower()}", defaultdict(list))
    assert wanted
    for name, values in wanted.items():
        read = (
            (lambda text: int(text, 0)) if isinstance(values[0], int) else lambda text: text.replace(":", "")
        )
        assert list(map(read, frame[name])) == values, name


def test_a_beacons_flags_can_be_filtered_by_name(shown):
    flags = WSMP(VECTORS[Kind.BEACON]).lastlayer().flags
    for name in flags.names:
        assert shown[Kind.BEACON][f"tvss.beacon.flags.{name}"] == [str(int(getattr(flags, name)))]


def test_other_stacks_frames_are_left_to_wireshark_and_their_headers_are_read(shown):
    assert shown["another PSID"]["wsmp.psid"]
    assert not shown["another PSID"]["tvss"]
    ours = shown["extended and padded"]
    assert (ours["tvss.list_query.rsu"], ours["tvss.malformed"]) == (["7"], [])


def test_a_frame_that_it_cannot_read_is_marked(shown):
    assert all(shown[name]["tvss.unknown"] for name in ("a later kind", "a later version"))
    assert all(shown[name]["tvss.malformed"] for name in ("too long", "empty", (Kind.BEACON, 130)))
    assert all(shown[cut]["tvss.kind"] for cut in CUT)

"""What a listener sees of a real vehicle as its pseudonym changes."""

from itertools import groupby

import pytest
from scapy.layers.dot11 import Dot11
from scapy.utils import rdpcap

from support.guest import GUEST, Pair, await_status
from support.radiotap import NEAR, SEQUENCE_NUMBERS, sequence_runs_on
from tvss.host.link import SOURCE_ADDRESSES
from tvss_lab.layers import Message

pytestmark = pytest.mark.kernel

WINDOW = 3
PSEUDONYMS = 4


def links_at_each_change(vm, pcap):
    """For each change of PC, whether the first message's sequence number follows from the last one's."""
    pair = Pair(vm, WINDOW, tokens=300, entries=0)
    pair.radios("up")
    pair.start()
    await_status(vm, pair.obu, "ready")
    with vm.capture(pcap):
        vm.run(f"python {GUEST}/chatter.py {pair.obu} {PSEUDONYMS}")
    messages = [frame for frame in rdpcap(str(pcap)) if Message in frame]
    by_pc = groupby(messages, lambda frame: frame[Message].pc.id)
    runs = [[frame[Dot11].SC >> 4 for frame in frames] for _, frames in by_pc]
    assert len(runs) >= PSEUDONYMS
    return [(after[0] - before[-1]) % SEQUENCE_NUMBERS < NEAR for before, after in zip(runs, runs[1:])]


def test_no_sequence_number_runs_on_from_one_pseudonym_to_the_next(patched_vm, tmp_path):
    links = links_at_each_change(patched_vm, tmp_path / "air.pcap")
    assert sum(links) <= 1  # a random number falls that near once in 256 times
    assert not sequence_runs_on(tmp_path / "air.pcap", SOURCE_ADDRESSES["obu"].hex(":"))


def test_stock_linux_links_every_pseudonym_to_the_next(vm, tmp_path):
    assert all(links_at_each_change(vm, tmp_path / "air.pcap"))

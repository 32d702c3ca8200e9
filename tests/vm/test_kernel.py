"""The board's kernel patches. Each check also runs on the stock module, which must fail it."""

import struct
from pathlib import Path

import pytest

from support.ocb import IW, join
from support.radiotap import sequence_runs_on

pytestmark = pytest.mark.kernel

BROADCAST = f"python -IS {Path(__file__).resolve().parent}/guest/broadcast.py wlan0 wlan1"


def first_frames_heard_and_peers(vm):
    join(vm)
    heard = int(vm.run(f"{BROADCAST} 500 500").stdout)
    return heard, vm.run(f"{IW} dev wlan1 station dump").stdout.count("Station ")


def runs_on_across_an_address_change(vm, pcap):
    join(vm)
    with vm.capture(pcap):
        vm.run(f"{BROADCAST} 100 2")
    return sequence_runs_on(pcap)


def test_the_first_frame_from_each_of_500_addresses_arrives(patched_vm):
    assert first_frames_heard_and_peers(patched_vm) == (500, 0)


def test_stock_linux_loses_them_all_and_fills_its_peer_table(vm):
    assert first_frames_heard_and_peers(vm) == (0, 128)


def test_no_sequence_number_runs_on(patched_vm, tmp_path):
    assert not runs_on_across_an_address_change(patched_vm, tmp_path / "air.pcap")


def test_stock_linux_lets_the_sequence_number_run_on(vm, tmp_path):
    assert runs_on_across_an_address_change(vm, tmp_path / "air.pcap")


def test_unicast_still_arrives_and_makes_a_peer(patched_vm):
    join(patched_vm)
    heard = patched_vm.run(f"{BROADCAST} 10 1 $(cat /sys/class/net/wlan1/address)").stdout
    assert int(heard) == 10
    assert patched_vm.run(f"{IW} dev wlan1 station dump").stdout.count("Station ") == 1


def test_the_compiled_ath9k_lists_the_its_channels(patched_modules):
    module = (patched_modules / "ath9k_common.ko").read_bytes()
    for index, frequency in enumerate(range(5860, 5921, 10), start=38):
        # struct ieee80211_channel: band, center_freq, freq_offset, hw_value
        assert struct.pack("<IIHH", 1, frequency, 0, index) in module
    assert (patched_modules / "ath9k.ko").exists()

"""Which queue an OCB broadcast takes. A probe on the driver's transmit function sees what ath9k would."""

import re
from types import SimpleNamespace

import pytest
from scapy.layers.dot11 import Dot11
from scapy.utils import rdpcap

from support.guest import GUEST
from support.ocb import IW, join
from support.radiotap import read_air

pytestmark = pytest.mark.kernel

VOICE, VIDEO, BEST_EFFORT, BACKGROUND = range(4)  # mac80211's numbers for the access categories
PRIORITIES = [0, *range(256, 264)]  # none, then each 802.1d priority
PLACES = [str(place) for place in range(len(PRIORITIES))]
SCRIPT = f"python -IS {GUEST}/priorities.py"
TRACE = """set -e; cd /sys/kernel/tracing; [ -e trace ] || { mount -t tracefs none .; cd "$PWD"; }
    echo 'p:driver mac80211_hwsim_tx queue=skb->queue_mapping:u16' >kprobe_events
    echo >trace; echo 1 | tee events/kprobes/driver/enable >events/mac80211/drv_wake_tx_queue/enable"""
READ_TRACE = "cd /sys/kernel/tracing; cat trace; echo 0 >events/enable; echo >kprobe_events"


def send_at_each_priority(vm, pcap):
    join(vm)
    with vm.capture(pcap):
        vm.run(TRACE)
        command = f"{SCRIPT} send wlan0 wlan1 {' '.join(map(str, PRIORITIES))}"
        heard = vm.run(command, user="tvss", capabilities=["net_raw"]).stdout.split()
        trace = vm.run(READ_TRACE).stdout
    # What is traced before a frame reaches the driver shows whether it waited in the software queue.
    steps = re.findall(r"(.*?)driver: .*?queue=(\d)", trace, re.DOTALL)
    return SimpleNamespace(
        heard=heard,
        queues=[int(queue) for _, queue in steps],
        waited=["drv_wake_tx_queue" in before for before, _ in steps],
        pcap=pcap,
    )


@pytest.fixture(scope="module")
def patched(booted_vm, patched_modules, tmp_path_factory):
    booted_vm.reset(mac80211=patched_modules / "mac80211.ko")
    return send_at_each_priority(booted_vm, tmp_path_factory.mktemp("priority") / "air.pcap")


def test_each_broadcast_reaches_the_driver_in_its_access_categorys_queue(patched):
    by_priority = [BEST_EFFORT, BACKGROUND, BACKGROUND, BEST_EFFORT, VIDEO, VIDEO, VOICE, VOICE]
    assert patched.queues == [BEST_EFFORT, *by_priority]


def test_only_best_effort_waits_in_the_interfaces_software_queue(patched):
    assert patched.waited == [queue == BEST_EFFORT for queue in patched.queues]


def test_the_air_shows_the_priority_and_asks_for_no_acknowledgement(patched):
    expected = [(str(priority), "0x0001") for priority in (0, *range(8))]
    assert read_air(patched.pcap, "wlan.qos.priority", "wlan.qos.ack") == expected


def test_a_receiver_with_the_boards_patches_hears_them_all(patched):
    """The priority patch changes only the sending side, so this is release 0.1.0's receiver too."""
    assert patched.heard == PLACES


def test_a_stock_receiver_hears_them_all(patched, vm):
    """A VM has one mac80211, so the frames are played again to the stock one."""
    frames = [frame[Dot11].original.hex() for frame in rdpcap(str(patched.pcap))]
    join(vm)
    vm.run(f"""set -e; ip link set wlan0 down; {IW} dev wlan0 set type monitor; ip link set wlan0 up
        {IW} dev wlan0 set freq 5890""")
    first = frames[0]  # lost, as the first from any new address is
    assert vm.run(f"{SCRIPT} replay wlan0 wlan1 {first} {' '.join(frames)}").stdout.split() == PLACES


def test_stock_linux_sends_them_all_as_best_effort_from_one_queue(vm, tmp_path):
    stock = send_at_each_priority(vm, tmp_path / "air.pcap")
    assert (stock.queues, stock.waited) == ([BEST_EFFORT] * len(PRIORITIES), [True] * len(PRIORITIES))

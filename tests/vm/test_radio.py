"""`tvss radio` on the real 802.11 stack, with the oldest and the current pyroute2."""

import functools
import json
import re
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from support.ocb import IW
from support.radiotap import read_air
from tvss_lab.vm import Result
from tvss_lab.vm.debian import cached, tool

pytestmark = pytest.mark.vm

ROOT = Path(__file__).resolve().parents[2]
GUEST = ROOT / "tests/vm/guest"
OLDEST = "0.7.9"  # OpenWrt's, so every test runs on it
PEER = "--phy phy1 --interface ocb1"
also_on_current = pytest.mark.parametrize("radio", [OLDEST, "current"], indirect=True)


class Radio:
    """Runs `tvss radio` in a process that has its imports done."""

    def __init__(self, vm, folder):
        self.vm, self.folder = vm, folder

    def __call__(self, line, uid=0):
        request = shlex.quote(json.dumps([uid, shlex.split(line)]))
        return Result(*json.loads(self.vm.run(f"cd {self.folder}; echo {request} >in; cat out").stdout))

    def ok(self, line, uid=0):
        result = self(f"{line} --json", uid)
        assert (result.status, result.stderr) == (0, "")
        return json.loads(result.stdout)

    def fails(self, line, uid=0):
        result = self(line, uid)
        assert (result.status, result.stdout, result.stderr.count("\n")) == (1, "", 1), result
        return result.stderr

    def faults(self, **settings):
        return self.ok(f"diagnose {shlex.quote(json.dumps(settings))}", uid=500)


@functools.cache
def start_radio(vm, version):
    library = ""
    if version == OLDEST:
        install = [sys.executable, "-m", "pip", "install", "--no-deps", f"pyroute2=={OLDEST}", "--target"]
        library = cached(ROOT / f"build/pyroute2-{OLDEST}", lambda folder: tool(*install, folder))
    folder = f"/tmp/radio-{version}"
    # In a session of its own, it outlives the reset before each test.
    vm.run(f"""mkdir {folder}; cd {folder}; mkfifo in out
        PYTHONPATH={library} setsid python {GUEST}/warm_tvss.py {folder} &
        until [ -s version ]; do kill -0 $! || exit; sleep 1; done""")
    assert vm.run(f"cat {folder}/version").stdout.startswith(str(library or find_spec("pyroute2").origin))
    return Radio(vm, folder)


@pytest.fixture
def radio(request, booted_vm):
    return start_radio(booted_vm, getattr(request, "param", OLDEST))


def broadcast(vm, frames=10):
    return int(vm.run(f"python -IS {GUEST}/broadcast.py ocb0 ocb1 {frames} 1").stdout)


def links(vm):
    return vm.run("ls /sys/class/net").stdout.split()


@also_on_current
def test_up_status_and_down_with_no_config(vm, radio):
    assert radio("status") == (1, "ocb0: off the air (no such interface)\n", "")
    expected = {"interface": "ocb0", "phy": "phy0", "driver": "mac80211_hwsim", "country": "00", "ocb": True}
    expected |= {"frequency": 5890, "width": 10, "rate": 6, "txpower": 15}
    expected |= {"up": True, "ip": False, "on_air": True}
    assert radio.ok("up") == radio.ok("status", uid=500) == expected
    second_opinion = vm.run("/usr/sbin/iw dev ocb0 info").stdout
    for fact in ("outside context of a BSS", "(5890 MHz), width: 10 MHz", "txpower 15.00 dBm"):
        assert fact in second_opinion
    assert radio.faults() == {}
    for _ in range(2):
        assert radio.ok("down").keys() == expected.keys()
    assert "ocb0" not in links(vm)


def test_frames_cross_at_the_set_rate_and_nothing_else_is_sent(vm, radio, tmp_path):
    with vm.capture(tmp_path / "air.pcap"):
        radio.ok("up")
        radio.ok(f"up {PEER}")
        assert broadcast(vm) > 0
        radio.ok("up --frequency 5900 --width 20 --rate 24")
        assert broadcast(vm) == 0
        radio.ok(f"up {PEER} --frequency 5900 --width 20")
        assert broadcast(vm) > 0
    fields = ("radiotap.channel.freq", "radiotap.datarate", "wlan.bssid", "wsmp.psid", "_ws.malformed")
    rest = ("ff:ff:ff:ff:ff:ff", "0x00004020", "")
    # hwsim labels a frame with the rate's 20 MHz name, so 12 is 6 Mbit/s at 10 MHz.
    expected = [("5890", "12", *rest)] * 10 + [("5900", "24", *rest)] * 20
    assert read_air(tmp_path / "air.pcap", *fields, where="frame") == expected


@also_on_current
def test_up_again_keeps_the_link_and_mends_what_has_changed(vm, radio):
    identity = "cd /sys/class/net/ocb0; cat ifindex carrier_changes"
    radio.ok("up")
    before = vm.run(identity).stdout
    vm.run("ip link set ocb0 arp on")
    assert radio.faults(txpower=3).keys() == {"txpower", "no ip"}
    assert not radio.ok("up")["ip"]
    assert vm.run(identity).stdout == before
    assert radio.ok("up --txpower 7")["txpower"] == 7
    vm.run("/usr/sbin/iw dev ocb0 ocb leave; /usr/sbin/iw dev ocb0 ocb join 5890 5MHz")
    assert "is 5 MHz, not 10 MHz" in radio.faults()["width"]
    vm.run("ip link set ocb0 down")
    assert radio("status") == (1, "ocb0: off the air (link down)\n", "")
    assert radio.ok("up")["width"] == 10
    assert vm.run(identity).stdout.split()[0] == before.split()[0]


def test_flags_override_the_config(vm, radio):
    options = (
        "option interface its0\noption frequency 5860\noption width 5\noption rate 2.25\noption txpower 9"
    )
    vm.run(f"echo 'config radio\n{options}' >/tmp/radio.conf")
    state = radio.ok("up --config /tmp/radio.conf --txpower 0")
    expected = {"interface": "its0", "frequency": 5860, "width": 5, "rate": 2.25, "txpower": 0}
    assert expected.items() <= state.items()
    assert "cannot read the config /tmp/none" in radio.fails("up --config /tmp/none")


def test_the_power_is_set_on_the_card_so_that_its_next_interface_has_it_too(vm, radio):
    radio.ok("up --txpower 7")
    radio.ok("down")
    vm.run(f"{IW} dev wlan0 set type ocb; ip link set wlan0 up; {IW} dev wlan0 ocb join 5890 10MHz")
    assert "txpower 7.00 dBm" in vm.run(f"{IW} dev wlan0 info").stdout


def test_a_second_card_is_set_up_beside_the_first_and_cannot_disturb_it(vm, radio):
    config = "--config /tmp/two.conf"
    vm.run("echo 'config message_radio\noption phy phy1' >/tmp/two.conf")
    first = radio.ok(f"up {config}")
    second = first.pop("message_radio")
    assert [(card["interface"], card["frequency"]) for card in (first, second)] == [
        ("ocb0", 5890),
        ("ocb1", 5900),
    ]
    for flag, fault in (
        ("--phy phy0", "of its own"),
        ("--country DE", "one country"),
        ("--frequency 5890", "overlaps"),
    ):
        assert fault in radio.fails(f"up {config} --section message_radio {flag}")
    radio.ok(f"down {config} --section message_radio")
    assert radio(f"status {config}").status == 1
    assert radio.ok(f"status {config} --section radio") == first
    assert "there is no second card" in radio.fails("up --section message_radio")


def test_any_user_may_ask_for_the_survey_that_the_busy_meter_reads(vm):
    """hwsim counts only in a scan and marks no channel as in use, so this stops at the kernel's answer."""
    vm.run(f"ip link set wlan0 up; {IW} dev wlan0 scan freq 2412 2437")
    script = """import socket; from tvss.host import netlink, survey
link = {3: netlink.u32(socket.if_nametoindex("wlan0"))}
replies = netlink.GenericNetlink("nl80211").request(survey._GET_SURVEY, link, netlink.DUMP)
fields = [netlink.unpack(netlink.unpack(reply)[survey._SURVEY_INFO]) for reply in replies]
print(*(netlink.number(each[1]) for each in fields if {survey._TIME, survey._TIME_BUSY} <= each.keys()))"""
    assert "2437" in vm.run(shlex.join(["python", "-c", script]), user="tvss").stdout.split()


def test_each_failure_names_its_cure_and_leaves_nothing_behind(vm, radio):
    before = links(vm)
    assert "no radio phy7; set phy to one of phy0, phy1" in radio.fails("up --phy phy7")
    assert "no channel at 5891 MHz; give the frequency in MHz" in radio.fails("up --frequency 5891")
    assert "not permitted; run this as root" in radio.fails("up", uid=500)
    for line in ("up --interface wlan0", "down --interface wlan0", "up --interface lo"):
        assert "is not an OCB interface; choose" in radio.fails(line)
    vm.run("ip link set wlan0 up")
    assert "phy0 is in use by wlan0; disable this radio" in radio.fails("up")
    vm.run("ip link set wlan0 down; echo 1 | tee /sys/class/ieee80211/phy0/rfkill*/soft")
    assert "rfkill unblock" in radio.fails("up")
    assert links(vm) == before
    radio.ok(f"up {PEER}")
    assert "ocb1 belongs to phy1, not phy0" in radio.fails("up --interface ocb1")
    assert "run `tvss radio down --interface ocb1`" in radio.fails("up --phy phy1")
    assert "run this as root" in radio.fails(f"down {PEER}", uid=500)
    assert radio.ok(f"status {PEER}")["on_air"]


@also_on_current
def test_the_law_of_the_country_is_kept(booted_vm, radio):
    booted_vm.reset(open_band=False)
    assert "5890 MHz is disabled in regulatory domain 00; set country" in radio.fails("up")
    assert "disabled in regulatory domain DE; an image built" in radio.fails("up --country de")
    assert "5890 MHz is disabled" in radio.faults()["channel"]
    assert "needs radar detection" in radio.fails("up --frequency 5500")
    assert "domain DE; set txpower to 10 or less" in radio.fails("up --frequency 5860")
    assert "gives 10 dBm when asked for 13; set txpower" in radio.fails("up --frequency 5860 --txpower 13")
    assert "ocb0" not in links(booted_vm)
    assert radio.ok("up --country DE --frequency 5860 --txpower 10")["country"] == "DE"
    assert "disabled in regulatory domain JP" in radio.fails("up --country JP --frequency 5860 --txpower 10")
    assert radio("status").stdout == "ocb0: off the air (no channel joined)\n"
    assert "did not become QQ; check the country code" in radio.fails("up --country QQ")


def test_the_boards_regulatory_rule_opens_only_the_road_channels(booted_vm, radio):
    (patch,) = (ROOT / "board/patches/wireless-regdb").glob("*.patch")
    rule = re.search(r"^\+\t\((\d+) - (\d+) @ (\d+)\), \((\d+)\)$", patch.read_text(), re.MULTILINE)
    booted_vm.reset(open_band=False)
    short_range_devices = "5725,5875,80,13"  # the EU's rule just below ours
    booted_vm.run(f"python -IS {GUEST}/offer_rule.py XT {short_range_devices} {','.join(rule.groups())}")
    for frequency in (5890, 5900, 5910):
        assert radio.ok(f"up --country XT --frequency {frequency}")["frequency"] == frequency
    assert "set txpower to 10 or less" in radio.fails("up --frequency 5880")
    assert radio.ok("up --frequency 5880 --txpower 10")["on_air"]
    assert "5920 MHz is disabled" in radio.fails("up --frequency 5920")
    assert "may not be 20 MHz wide" in radio.fails("up --width 20")


def test_a_machine_with_no_wireless_stack_is_told_so(vm, radio):
    vm.run("rmmod mac80211_hwsim mac80211 cfg80211")
    assert "no radio; check that the card is seated" in radio.fails("up")
    assert radio.faults().keys() == {"driver"}
    assert not radio.ok("down")["on_air"]

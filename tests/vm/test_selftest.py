"""`tvss selftest` on two simulated radios."""

import json

import pytest

from support.guest import several
from support.radiotap import read_air

pytestmark = pytest.mark.vm

SHORT = "--exchanges 20 --downloads 1"
# A radio that has never been up reports no power, and afterwards its default.
RADIO_STATE = "!/usr/sbin/iw dev | grep -v txpower; /usr/sbin/iw reg get|grep ^c; cat /sys/class/net/*/flags"
ON_AIR = "grep -qs 1 /sys/class/net/ocb-test1/carrier"
TERMINATE = f"!(until {ON_AIR}; do sleep 1; done; kill $PPID) >/dev/null 2>&1 &"


def test_it_passes_on_channel_178_and_leaves_the_radios_as_they_were(vm, tmp_path):
    with vm.capture(tmp_path / "air.pcap"):
        before, lawless, one_radio, run, after, _, as_is, _ = several(
            vm,
            RADIO_STATE,
            "selftest wlan0 wlan1",
            "selftest wlan0 phy0 --keep-regulatory",
            f"selftest wlan0 phy1 --keep-regulatory {SHORT} --json",
            RADIO_STATE,
            "!ip link add type veth; ip link set veth0 up; ip link set veth1 up",
            f"selftest --as-is veth0 veth1 {SHORT}",
            "!ip link del veth0",
        )
    assert (lawless.status, one_radio.status) == (1, 1)
    assert "needs a country" in lawless.stderr
    assert "are one radio" in one_radio.stderr
    assert run.status == 0, run
    result = json.loads(run.stdout)
    assert result["channel"] == {"country": "00", "frequency": 5890, "width": 10, "rate": 6, "txpower": 15}
    assert (result["exchanges"], result["downloads"], result["list_entries"]) == (20, 1, 4096)
    assert result["rsu_to_obu"]["lost"] == result["obu_to_rsu"]["lost"] == 0
    air = read_air(tmp_path / "air.pcap", "radiotap.channel.freq")
    assert set(air) == {("5890",)}
    assert len(air) > result["rsu_to_obu"]["sent"] + result["obu_to_rsu"]["sent"]
    assert after == before
    assert (as_is.status, as_is.stdout.splitlines()[-1:]) == (0, ["PASS"]), as_is


def test_the_country_is_put_back_whether_it_passes_fails_or_is_stopped(booted_vm):
    booted_vm.reset(open_band=False)
    lawful = f"selftest phy0 phy1 --country DE --frequency 5860 --txpower 10 {SHORT}"
    before, disabled, passed, _, busy, _, _, stopped, after = several(
        booted_vm,
        RADIO_STATE,
        "selftest phy0 phy1 --country DE",
        lawful,
        "!ip link set wlan1 up",
        lawful,
        "!ip link set wlan1 down",
        TERMINATE,
        f"{lawful} --exchanges 5000",
        RADIO_STATE,
    )
    assert "5890 MHz is disabled in regulatory domain DE" in disabled.stderr
    assert passed.status == 0, passed
    assert "5860 MHz, 10 MHz wide, 6 Mbit/s, 10 dBm, country DE" in passed.stdout
    assert "phy1 is in use by wlan1" in busy.stderr
    assert stopped == (130, "", "")
    assert "country 00" in before.stdout
    assert after == before

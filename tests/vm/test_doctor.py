"""`tvss doctor` on the real 802.11 stack. test_packages.py has it pass on a working box."""

import json

import pytest

from support.guest import Pair, several

pytestmark = pytest.mark.vm


def failures(result):
    assert result.status == 1
    checks = json.loads(result.stdout)["checks"]
    return {check["check"]: f"{check['detail']}; {check['cure']}" for check in checks if not check["ok"]}


def test_it_names_a_disabled_channel_first_and_a_wrong_width(booted_vm):
    booted_vm.reset(open_band=False)
    config = Pair(booted_vm, entries=0).rsu
    doctor, up = f"doctor --json --config {config}", f"radio up --config {config}"
    world, _, _, disabled, _, _, sound, _, wide = several(
        booted_vm,
        doctor,
        f"!printf 'config radio\\noption country DE\\n' >>{config}",
        up,
        doctor,
        f"!printf 'option frequency 5860\\noption txpower 10\\n' >>{config}",
        up,
        doctor,
        "!/usr/sbin/iw dev ocb0 ocb leave; /usr/sbin/iw dev ocb0 ocb join 5860 5MHz",
        doctor,
    )
    assert "disabled in regulatory domain 00; set country" in failures(world)["channel"]
    assert list(failures(disabled)) == ["channel", "interface", "daemon"]
    assert "5890 MHz is disabled in regulatory domain DE; an image built" in failures(disabled)["channel"]
    assert list(failures(sound)) == ["daemon"]
    assert "is 5 MHz, not 10 MHz; run `tvss radio up`" in failures(wide)["width"]

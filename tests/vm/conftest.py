"""One VM serves each pytest process. Mark a test `vm` or `kernel`, and ask for `vm` or `patched_vm`."""

from pathlib import Path

import pytest

from tvss_lab.vm import Vm
from tvss_lab.vm.kernel import build_modules

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def booted_vm():
    """The VM as the last test left it. It sees the checkout read-only."""
    with Vm(radios=0, visible=[ROOT], cache=ROOT / "build/vm") as machine:
        yield machine


@pytest.fixture
def vm(booted_vm):
    """Debian's stock kernel with no jobs running and two fresh radios, phy0 and phy1. Files stay."""
    booted_vm.reset()
    return booted_vm


@pytest.fixture(scope="session")
def patched_modules():
    return build_modules(ROOT / "board/patches", ROOT / "build/kernel")


@pytest.fixture
def patched_vm(patched_modules, booted_vm):
    """As `vm`, with the board's patches in mac80211."""
    booted_vm.reset(mac80211=patched_modules / "mac80211.ko")
    return booted_vm

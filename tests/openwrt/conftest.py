import os
import re
import subprocess
import sys

import pytest

from tvss_lab.openwrt import ipk
from tvss_lab.openwrt.feed import CHECKOUT
from tvss_lab.openwrt.packages import build_feed, create_key


@pytest.fixture(scope="session", autouse=True)
def _debian_tools():
    subprocess.run(["make", "-s", "openwrt-test-tools"], cwd=CHECKOUT, check=True)


@pytest.fixture(scope="session")
def key(tmp_path_factory):
    return create_key(tmp_path_factory.mktemp("key") / "feed.key")


@pytest.fixture(scope="session")
def feed(tmp_path_factory, key):
    """Each package's file by its name."""
    return build_feed(tmp_path_factory.mktemp("feed"), key)


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory, feed):
    root = tmp_path_factory.mktemp("root")
    for file in feed.values():
        ipk.unpack(file, root)
    return root


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


class Box:
    """A folder that stands for a box's root, with scripts run in it by BusyBox's shell."""

    def __init__(self, root):
        self.root = root

    def __truediv__(self, path):
        return self.root / path

    def write(self, path, text):
        file = self.root / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        return file

    def rehome(self, text):
        return re.sub(r"/(etc|usr|var|sys|sbin|www)/", rf"{self.root}\g<0>", text)

    def install(self, unpacked):
        """The packages' scripts, made to look for their files under this root."""
        for folder in ("etc/init.d", "etc/uci-defaults", "lib/upgrade", "usr/libexec/*", "usr/share/tvss"):
            for file in filter(os.path.isfile, unpacked.glob(f"{folder}/*")):
                first, _, rest = file.read_text().partition("\n")
                if first == "#!/usr/bin/python3":
                    text = f"#!{sys.executable}\n{rest}"
                else:
                    text = f"{first}\n{self.rehome(rest)}"
                self.write(file.relative_to(unpacked), text).chmod(file.stat().st_mode)
        (self.root / "var/run").mkdir(parents=True)

    def run(self, script):
        """Returns the calls that stand-ins recorded. BusyBox prefers its own commands to those on
        PATH, so stand-ins for them are functions."""
        calls = self.write("calls", "")
        prelude = f'record() {{ echo "$*" >>{calls}; }}\n'
        environment = {"PATH": os.defpath, "ROOT": str(self.root)}
        result = subprocess.run(
            ["busybox", "ash", "-c", prelude + script],
            env=environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        self.stderr = result.stderr
        return calls.read_text().replace(str(self.root), "").splitlines()

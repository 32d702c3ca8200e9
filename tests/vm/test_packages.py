"""Both roles from the packages' own files, started by their init scripts under BusyBox's shell.

Each box has an /etc and a /run of its own. Python and PyNaCl, which OpenWrt would supply, are
the host's, and procd is guest/rc-common.sh. The checkout is not on their path.
"""

import compileall
import importlib.util
import json
import shlex
import shutil
import sys
from pathlib import Path
from py_compile import PycInvalidationMode
from types import SimpleNamespace

import pytest

from support.guest import GUEST, LIST_ENTRIES, Pair, await_status
from support.radiotap import read_air
from tvss.host.link import RECEIVE_BUFFER
from tvss.testpki.pki import TEST_PLACE
from tvss_lab.openwrt import ipk
from tvss_lab.openwrt.packages import build_feed

pytestmark = pytest.mark.vm

ROLES = ("rsu", "obu")
FROM_OPENWRT = ("nacl", "_cffi_backend")
CAP_NET_RAW = 1 << 13


def on_box(vm, role, script, check=True):
    enter = f"mount --bind /tmp/{role}-box/etc /etc && mount --bind /tmp/{role}-box/run /run || exit"
    line = shlex.quote(f"{enter}\nexport PATH=/bin:/usr/bin\n{script}")
    return vm.run(f"unshare -m sh -c {line}", check=check)


def install(vm, folder):
    feed, staged = build_feed(folder / "feed"), folder / "staged"
    for role in ROLES:
        for name in ("python3-cbor2", "tvss-pyroute2", "tvss", f"tvss-{role}"):
            ipk.unpack(feed[name], staged / role)
        shutil.copytree(staged / role / "usr", staged / "usr", dirs_exist_ok=True)
        shutil.rmtree(staged / role / "usr")
    (modules,) = staged.glob("usr/lib/python3*/site-packages")
    # As the packages' install step does, but here it need not be emulated.
    compileall.compile_dir(modules, quiet=1, invalidation_mode=PycInvalidationMode.CHECKED_HASH)
    archive = shutil.make_archive(str(vm.shared / "packages"), "tar", staged)
    specs = [importlib.util.find_spec(name) for name in FROM_OPENWRT]
    libraries = [
        Path(spec.origin).parent if spec.submodule_search_locations else spec.origin for spec in specs
    ]
    search_path = f"/{modules.relative_to(staged)}:/opt/openwrt"
    python = f'PYTHONPATH={search_path} exec {Path(sys.executable).resolve()} -SB "$@"'
    vm.run(f"""set -e
        mkdir -p /opt/openwrt /opt/staged /sbin
        tar -xof {archive} -C /opt/staged
        cp -r /opt/staged/usr /
        ln -s {shlex.join(map(str, libraries))} /opt/openwrt
        rm -f /usr/bin/python3
        printf '#!/bin/sh\\n%s\\n' {shlex.quote(python)} >/usr/bin/python3
        echo '#!/bin/sh' >/sbin/ujail
        echo '#!/bin/sh' >/usr/bin/uci
        printf '#!/bin/sh\\nexec sleep 9999\\n' >/usr/libexec/tvss/keep-gpsd  # guest/gpsd.py has the port
        chmod 755 /usr/bin/python3 /sbin/ujail /usr/bin/uci
        for role in rsu obu; do
            box=/tmp/$role-box
            cp -r /opt/staged/$role $box
            mkdir $box/run
            cp /etc/passwd /etc/group $box/etc
            cp {GUEST}/rc-common.sh $box/etc/rc.common
            cp /sbin/ujail $box/etc/init.d/chronyd
            echo "config main
                option control_socket $box/run/tvss/control.sock" >$box/outside.conf
        done""")


def switch_on(vm, role, pair):
    """Changes what an owner must. hwsim has 5890 MHz only in the world domain, and the radios are shared."""
    changes = {"enabled": "1", "country": "00"}
    changes |= {"phy": "phy1", "interface": "ocb1"} if role == "obu" else {}
    first_card = "1,/^config message_radio/"
    edits = [f"{first_card}s/option {name} .*/option {name} '{value}'/" for name, value in changes.items()]
    return on_box(
        vm,
        role,
        f"""set -e
        cp -r {pair.folder}/{role}/* /etc/tvss
        sed -i {shlex.quote(";".join(edits))} /etc/config/tvss
        /etc/init.d/tvss-{role} start""",
    )


def process_of(vm, role):
    lines = on_box(vm, role, "cat /proc/$(cat /run/tvss-*.daemon.pid)/status").stdout.splitlines()
    return {name: value.split() for name, _, value in (line.partition(":") for line in lines)}


@pytest.fixture(scope="module")
def boxes(booted_vm, tmp_path_factory):
    vm, folder = booted_vm, tmp_path_factory.mktemp("boxes")
    vm.reset()
    install(vm, folder)
    vm.run("sysctl -p /tmp/rsu-box/etc/sysctl.d/*.conf")
    seen = SimpleNamespace(fresh_air=folder / "fresh.pcap")
    with vm.capture(seen.fresh_air):
        seen.fresh = {role: on_box(vm, role, f"/etc/init.d/tvss-{role} start", check=False) for role in ROLES}
    seen.fresh_links = vm.run("ls /sys/class/net").stdout.split()
    seen.fresh_instances = vm.run("find /tmp/rsu-box/run /tmp/obu-box/run -name '*.pid'").stdout

    pair = Pair(vm)
    vm.start("exec python -IS {}/gpsd.py {} {}".format(GUEST, *TEST_PLACE.degrees))
    try:
        seen.started = {role: switch_on(vm, role, pair) for role in ROLES}
        served = ("/tmp/obu-box/outside.conf", f"ready and pcrl['entries'] == {LIST_ENTRIES}")
        seen.obu, seen.rsu = await_status(vm, *served, "/tmp/rsu-box/outside.conf", "issued")
        seen.processes = {role: process_of(vm, role) for role in ROLES}
        seen.doctor = on_box(vm, "obu", "tvss doctor --json", check=False)
        seen.origins = on_box(
            vm, "rsu", "python3 -c 'import tvss, cbor2; print(tvss.__file__, cbor2.__file__)'"
        )
        on_box(vm, "rsu", "/etc/init.d/tvss-rsu stop")
        seen.links_after_stop = vm.run("ls /sys/class/net").stdout.split()
    finally:  # each instance has a session of its own, which `reset` does not end
        vm.run("for file in /tmp/???-box/run/*.pid; do kill -9 -$(cat $file); done", check=False)
    return seen


@pytest.mark.parametrize("role", ROLES)
def test_a_fresh_install_says_what_is_missing(boxes, role):
    assert boxes.fresh[role].status == 1
    for lack in ("not enrolled", "no country", "switched off", f"service tvss-{role} restart"):
        assert lack in boxes.fresh[role].stderr


def test_a_fresh_install_transmits_nothing(boxes):
    assert read_air(boxes.fresh_air, "frame.number", where="frame") == []
    assert "ocb0" not in boxes.fresh_links
    assert boxes.fresh_instances.split() == ["/tmp/obu-box/run/tvss-obu.gpsd.pid"]


def test_the_packaged_vehicle_is_served_by_the_packaged_rsu(boxes):
    assert [result.stderr for result in boxes.started.values()] == ["", ""]
    assert boxes.obu["pseudonym"]["issuer"] == boxes.rsu["rsu"]
    assert boxes.obu["pcrl"]["entries"] == LIST_ENTRIES
    assert boxes.obu["position"]["source"] == "gpsd"
    assert [path.startswith("/usr/lib/python3") for path in boxes.origins.stdout.split()] == [True, True]


@pytest.mark.parametrize("role", ROLES)
def test_the_daemon_is_not_root_and_can_only_open_raw_sockets(boxes, role):
    process = boxes.processes[role]
    assert process["Uid"] == process["Gid"] == ["500"] * 4
    assert [int(process[name][0], 16) for name in ("CapEff", "CapPrm", "CapBnd")] == [CAP_NET_RAW] * 3
    assert process["NoNewPrivs"] == ["1"]


def test_the_daemon_gets_the_receive_buffer_that_it_asks_for(boxes):
    assert boxes.rsu["links"][0]["receive_buffer"] >= RECEIVE_BUFFER


def test_the_doctor_finds_nothing_wrong_with_a_working_box(boxes):
    assert boxes.doctor.status == 0, boxes.doctor
    checks = {check["check"] for check in json.loads(boxes.doctor.stdout)["checks"]}
    assert checks >= {"driver", "ocb", "width support", "country", "channel", "width", "rate"}
    assert checks >= {"clock", "position", "certificate", "tokens", "daemon"}


def test_stopping_the_service_takes_its_radio_off_the_air(boxes):
    assert {"ocb0", "ocb1"} & set(boxes.links_after_stop) == {"ocb1"}

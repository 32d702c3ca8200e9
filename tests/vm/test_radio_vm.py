"""What other tests and `tvss-lab vm` rely on the VM for."""

import subprocess
import sys
from pathlib import Path

import pytest

from support.radiotap import read_air
from tvss.errors import TvssError

pytestmark = pytest.mark.vm

ROOT = Path(__file__).resolve().parents[2]


def test_the_cpu_lacks_what_the_boards_lacks(booted_vm):
    flags = set(booted_vm.run("grep ^flags /proc/cpuinfo").stdout.split())
    assert {"ssse3", "sse4a"} <= flags
    assert not flags & {"aes", "avx", "sse4_1"}


def test_an_unprivileged_user_runs_our_python_with_only_the_capabilities_given(booted_vm):
    raw_socket = "python -c 'import socket, tvss; socket.socket(socket.AF_PACKET, socket.SOCK_RAW)' && id -un"
    assert "PermissionError" in booted_vm.run(raw_socket, user="tvss", check=False).stderr
    assert booted_vm.run(raw_socket, user="tvss", capabilities=["net_raw"]).stdout == "tvss\n"


def test_only_the_shared_folder_reaches_the_host(booted_vm):
    booted_vm.run(f"echo hello >{booted_vm.shared}/note", user="tvss")
    assert (booted_vm.shared / "note").read_text() == "hello\n"
    booted_vm.run("touch /usr/bin/made-in-the-guest")
    assert not Path("/usr/bin/made-in-the-guest").exists()
    with pytest.raises(TvssError, match="Read-only file system"):
        booted_vm.run(f"touch {ROOT}/made-in-the-guest")


def test_a_job_runs_beside_others_until_it_is_stopped(booted_vm):
    job = booted_vm.start("trap 'echo bye; exit 3' TERM; echo ready; while :; do sleep 1; done")
    job.wait_for("ready")
    with pytest.raises(TvssError, match="waited"):
        job.wait(timeout=0.1)
    assert job.stop()[:2] == (3, "ready\nbye\n")


def test_the_command_relays_output_status_and_capture(tmp_path):
    line = """tvss radio up --phy phy2 && python -IS tests/vm/guest/broadcast.py ocb0 ocb0 3 1
        echo complaint >&2; exit 7"""
    command = [sys.executable, "-m", "tvss_lab", "vm", "--radios=3", f"--capture={tmp_path}/air.pcap", line]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (7, "complaint\n")
    assert done.stdout.startswith("ocb0: OCB on 5890 MHz, 10 MHz wide, 6 Mbit/s (as set), 15 dBm")
    assert read_air(tmp_path / "air.pcap", "radiotap.channel.freq") == [("5890",)] * 3

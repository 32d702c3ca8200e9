"""The service's gpsd, on pseudo-terminals that stand for USB serial ports."""

import json
import os
import socket
import subprocess
import sys
import termios
import time
import tty
from contextlib import suppress

import pytest

from support.receivers import KEEP_GPSD, UsbPorts, nmea
from tvss.host.gpsd import parse_report
from tvss_lab.harness.boxes import wait_for

LISTEN = [sys.executable, KEEP_GPSD.with_name("is-receiver.py")]


def first_report(port, kind):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 10) as gpsd:
        gpsd.sendall(b'?WATCH={"enable":true,"json":true}\n')
        return next((each for each in map(json.loads, gpsd.makefile()) if each["class"] == kind), None)


def test_gpsd_gets_the_receiver_alone_and_no_device_is_written_to(tmp_path):
    with UsbPorts(tmp_path) as ports:
        ports.plug("ttyUSB0", lambda: b"ELM327 v1.5\r>")
        ports.plug("ttyUSB1", lambda: b"")
        ports.plug("ttyACM0")
        ports.start(ports.dev / "ttyUSB0")  # as OpenWrt's own config names it
        wait_for("a fix", lambda: first_report(ports.port, "TPV"), pause=0.1)
        held = [device["path"] for device in first_report(ports.port, "DEVICES")["devices"]]
        assert held == [str(ports.dev / "ttyACM0")]
        assert ports.written == dict.fromkeys(["ttyUSB0", "ttyUSB1", "ttyACM0"], b"")


def test_each_way_in_which_nmea_marks_a_guess_comes_through_gpsd(tmp_path):
    marks = {"true": (1, "A"), "reckoning": (6, "E"), "entered": (7, "M"), "simulation": (8, "S")}
    with UsbPorts(tmp_path) as ports:
        for name, (quality, mode) in marks.items():
            ports.plug(name, lambda quality=quality, mode=mode: nmea(time.time(), quality=quality, mode=mode))
        ports.start(*(ports.dev / name for name in marks))
        wait_for("a fix", lambda: first_report(ports.port, "TPV"), pause=0.1)
        guesses = {}
        with socket.create_connection(("127.0.0.1", ports.port), 30) as gpsd:
            gpsd.sendall(b'?WATCH={"enable":true,"json":true}\n')
            lines = gpsd.makefile("rb")
            while len(guesses) < len(marks):
                if "lat" in (report := json.loads(line := next(lines))):
                    guesses[os.path.basename(report["device"])] = parse_report(line).guess
    assert guesses.pop("true") is None
    assert [name for name, guess in guesses.items() if name not in (guess or "")] == []


@pytest.mark.parametrize(
    ("talk", "in_use", "is_receiver"),
    [
        (nmea(0, None), False, True),
        (b"\xb5\x62\x01\x07\x00\x00\x08\x19" * 2, False, True),
        (nmea(0).replace(b"A,", b"B,"), False, False),
        (b"$WIMWV,12,R,3,N,A*23\r\n", False, False),
        (nmea(0), True, False),
    ],
    ids=["no fix yet", "u-blox binary", "wrong checksums", "a wind gauge", "in use"],
)
def test_a_port_that_is_no_receiver_or_is_in_use_is_left_as_it_was(talk, in_use, is_receiver):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    before, port = termios.tcgetattr(theirs), os.ttyname(theirs)
    if not in_use:
        os.close(theirs)
    os.set_blocking(ours, False)
    with subprocess.Popen([*LISTEN, port], env={"TVSS_PAUSE": "0.5" if is_receiver else "0.02"}) as listener:
        while listener.poll() is None:
            with suppress(BlockingIOError):
                os.write(ours, talk)
            time.sleep(0.05)
    assert listener.returncode == (not is_receiver)
    assert is_receiver or termios.tcgetattr(ours) == before
    for fd in (ours, theirs)[: 1 + in_use]:
        os.close(fd)

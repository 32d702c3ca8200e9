"""GNSS receivers on pseudo-terminals, and Debian's gpsd kept on them by the script that a box runs."""

import os
import socket
import subprocess
import threading
import time
import tty
from contextlib import ExitStack, suppress
from functools import reduce
from pathlib import Path

from tvss.testpki.pki import TEST_PLACE

KEEP_GPSD = Path(__file__).parents[2] / "openwrt-feed/tvss/files/keep-gpsd.sh"
KNOT = 0.514444


def nmea(moment, position=TEST_PLACE, speed=0.0, quality=1, mode="A"):
    """One epoch's sentences. With no position, those of a receiver that has no fix."""
    clock = time.strftime("%H%M%S", time.gmtime(moment)) + f".{int(moment % 1 * 100):02}"
    date = time.strftime("%d%m%y", time.gmtime(moment))
    bodies = [f"GPGGA,{clock},,,,,0,00,,,M,,M,,", f"GPRMC,{clock},V,,,,,,,{date},,,N"]
    if position:
        north, east = position.degrees
        place = f"{_minutes(north):010.5f},{'NS'[north < 0]},{_minutes(east):011.5f},{'EW'[east < 0]}"
        bodies = [
            f"GPGGA,{clock},{place},{quality},08,1.0,1850.0,M,-20.0,M,,",
            f"GPRMC,{clock},A,{place},{speed / KNOT:.1f},0.0,{date},,,{mode}",
        ]
    return "".join(f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n" for body in bodies).encode()


def _minutes(degrees):
    return int(abs(degrees)) * 100 + abs(degrees) % 1 * 60


def reserved_port():
    """Bound and not listening, so that gpsd may share it and no other test takes it."""
    reserved = socket.socket()
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reserved.bind(("127.0.0.1", 0))
    return reserved


def use_gpsd(box, port, host="127.0.0.1", extra=""):
    main = box.config.read_text().partition("config position")[0]
    box.config.write_text(
        f"{main}config position\n option gpsd_host {host}\n option gpsd_port {port}\n{extra}"
    )
    return box


class UsbPorts(ExitStack):
    """A box's /dev and /sys, as far as `keep-gpsd` looks at them."""

    def __init__(self, folder):
        super().__init__()
        self.dev, self.sys = folder / "dev", folder / "sys"
        self.dev.mkdir()
        self.port = self.enter_context(reserved_port()).getsockname()[1]
        self._pulls, self.written = {}, {}  # what each device has been sent

    def start(self, *named):
        folders = {"TVSS_DEV": self.dev, "TVSS_SYS": self.sys, "TVSS_RUN": self.dev}
        env = {**os.environ, **folders, "TVSS_PAUSE": "0.2", "PATH": os.environ["PATH"] + ":/usr/sbin"}
        # In an IPC namespace of its own, so that gpsd cannot feed its time to this machine's NTP daemon.
        private = ["unshare", "--map-current-user", "--ipc"]
        command = [*private, "sh", KEEP_GPSD, str(self.port), *named]
        keeper = self.enter_context(subprocess.Popen(command, env=env))
        self.callback(keeper.terminate)
        return self

    def plug(self, name, sentences=lambda: nmea(time.time())):
        (ours, theirs), pulled = os.openpty(), threading.Event()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        (self.dev / name).symlink_to(os.ttyname(theirs))
        os.close(theirs)  # or the port would be in use
        written = self.written[name] = bytearray()

        def talk():
            while not pulled.wait(0.1):
                with suppress(OSError):
                    os.write(ours, sentences())
                with suppress(OSError):
                    written.extend(os.read(ours, 4096))
            os.close(ours)

        threading.Thread(target=talk, daemon=True).start()
        self._pulls[name] = pulled.set
        self.callback(pulled.set)

    def pull(self, name):
        (self.dev / name).unlink()
        self._pulls.pop(name)()

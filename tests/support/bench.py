"""Real daemons on a local link, from a PKI that the test keeps hold of."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

from tvss.bench_pki import BENCH_PLACE, BenchPki
from tvss.system.bench_boxes import write_obu, write_rsu
from tvss.system.link import HEADER_SIZE, ethernet_header
from tvss.system.unix_socket import short_address
from tvss_lab.boxes import Box

DAY = 86_400  # as a window, so long that no test is likely to meet its edge


def tvss(*words, stdin=b""):
    command = [sys.executable, "-m", "tvss", *map(str, words)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=120)


class Tap:
    """A station of the test's own on a local link. It must be read often: the kernel queues few frames."""

    def __init__(self, folder):
        os.makedirs(folder, exist_ok=True)
        self._folder = str(folder)
        self._name = f"tap{id(self)}.link"
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        with short_address(os.path.join(folder, self._name)) as address:
            self.socket.bind(address)

    def send(self, wsm, header=ethernet_header("obu")):  # noqa: B008
        """Waits for room, so the frame is not lost."""
        self.socket.settimeout(30)
        for name in set(os.listdir(self._folder)) - {self._name}:
            with (
                suppress(ConnectionError, FileNotFoundError),
                short_address(os.path.join(self._folder, name)) as to,
            ):
                self.socket.sendto(header + wsm, to)

    def receive(self, timeout=30):
        self.socket.settimeout(timeout)
        return self.socket.recv(4096)[HEADER_SIZE:]


class Bench(ExitStack):
    def __init__(self, folder, window=DAY):
        super().__init__()
        self.folder = folder
        self.pki = BenchPki(time.time(), window)
        self.link = f"local:{folder / 'air'}"

    def rsu(self, name="rsu", pcrl=None, position=BENCH_PLACE, extra=""):
        """`extra` is UCI text to add to its config. The box is not started."""
        return self._box("rsu", write_rsu(self.pki, str(self.folder), name, pcrl, position), extra)

    def obu(self, name="obu", wallet=None, position=BENCH_PLACE, extra=""):
        wallet = wallet or self.pki.enrol_vehicle(100)
        return self._box("obu", write_obu(wallet, str(self.folder), name, position), extra)

    def tap(self):
        tap = Tap(self.folder / "air")
        self.callback(tap.socket.close)
        return tap

    def _box(self, role, config, extra):
        with open(config, "a") as file:
            file.write(extra)
        return self.enter_context(Box(role, config, self.link))

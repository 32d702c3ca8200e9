"""Real daemons on a local link, from a PKI that the test keeps hold of."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from itertools import count

from support.mock_backend import MockBackend
from tvss.host.link import HEADER_SIZE, ethernet_header
from tvss.host.unix_socket import short_address
from tvss.testpki.boxes import write_obu, write_rsu
from tvss.testpki.pki import TEST_PLACE, ThrowawayPki
from tvss.wire.frames import Beacon, Kind, open_frame
from tvss_lab.harness.boxes import Box, wait_for

DAY = 86_400

_tap_numbers = count()


def calm_window(about=DAY):
    """A window length, `about` or a little more, that has no edge from two minutes ago to ten ahead."""
    now = time.time()
    return next(seconds for seconds in count(about) if 120 < now % seconds < seconds - 600)


def tvss(*words, stdin=b""):
    command = [sys.executable, "-m", "tvss", *map(str, words)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=120)


def complaint(result):
    """The one line with which a command failed."""
    assert result.returncode == 1, result
    (line,) = result.stderr.decode().splitlines()
    return line


def heard(sender, listener, payload):
    """The message as it arrives. A broadcast can be missed, so the payload is sent until it is heard."""

    def attempt():
        messages = listener.client.listen(0.5)
        sender.client.send(payload)
        return next((message for message in messages if message.payload == payload), None)

    return wait_for(f"{listener.name} to hear {sender.name}", attempt)


class Tap:
    """A station of the test's own on a local link. It must be read often: the kernel queues few frames."""

    def __init__(self, folder):
        os.makedirs(folder, exist_ok=True)
        self._folder = str(folder)
        self._name = f"tap{os.getpid()}-{next(_tap_numbers)}.link"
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

    def beacon(self):
        """The next one, not one that has been waiting."""
        with suppress(BlockingIOError):
            while True:
                self.receive(0)
        return Beacon.parse(wait_for("a beacon", self._beacon_body, pause=0))

    def drive(self, obu, until, clock=time.time):
        """Runs an OBU's state machine here, which costs far less than a process."""

        def turn():
            with suppress(socket.timeout):
                obu.receive(self.receive(0.02), clock())
            for wsm in obu.frames_to_send(clock()):
                self.send(wsm)
            return until()

        return wait_for("the vehicle", turn, pause=0)

    def _beacon_body(self):
        kind, body = open_frame(self.receive())
        return body if kind == Kind.BEACON else None


class Daemons(ExitStack):
    """Makes boxes, taps and a mock backend, and ends them all on exit."""

    def __init__(self, folder, window=None):
        super().__init__()
        self.folder = folder
        self.pki = ThrowawayPki(time.time(), window or calm_window())
        self.link = f"local:{folder / 'air'}"

    def rsu(self, name="rsu", pcrl=None, position=TEST_PLACE, extra=""):
        """`extra` is UCI text to add to its config. The box is not started."""
        return self._box("rsu", write_rsu(self.pki, str(self.folder), name, pcrl, position), extra)

    def obu(self, name="obu", wallet=None, position=TEST_PLACE, extra=""):
        wallet = wallet or self.pki.enrol_vehicle(100)
        return self._box("obu", write_obu(wallet, str(self.folder), name, position), extra)

    def backend(self):
        """A mock. Give its `config` to an RSU as `extra`."""
        return self.enter_context(MockBackend(self.pki, self.folder))

    def revocation(self):
        """A TBL entry for a new vehicle."""
        return self.pki.tbl_entry(self.pki.enrol_vehicle(20), self.pki.window)

    def tap(self):
        tap = Tap(self.folder / "air")
        self.callback(tap.socket.close)
        return tap

    def _box(self, role, config, extra):
        with open(config, "a") as file:
            file.write(extra)
        return self.enter_context(Box(role, config, self.link))

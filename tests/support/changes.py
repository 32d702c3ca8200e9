"""Real vehicles in one-second windows, each with programs that send at 10 Hz, and what they emit."""

import socket
import struct
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count
from typing import NamedTuple

from support.daemons import Tap
from support.gateways import GatewayProcess, bsm, immediate_forward
from support.neighbours import hear
from tvss.client import Client, Refused
from tvss.host.link import HEADER_SIZE
from tvss.messaging.timing import ANSWER_TIME
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.harness.boxes import Box, wait_for
from tvss_lab.harness.issued import vehicles_with_pcs, write_obu_with_pcs

SEND, STREAM, GATEWAY = None, 0x4021, 0x20  # each path's PSID
BSM_ID = 0x1234ABCD
WINDOWS = 150

_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("@ll")


class Heard(NamedTuple):
    at: float
    pseudonym: str
    window: int
    payload: bytes


def tag(pseudonym, number):
    return f"{pseudonym} {number}".encode()


class Vehicle:
    """It is alone on its link with a tap. Each payload names the pseudonym that it was made for."""

    def __init__(self, stack, folder, pki, wallet, paths, python):
        folder.mkdir()
        self.heard = defaultdict(list)  # by path
        self.steady = set()  # the tags of payloads whose program saw one pseudonym before and after sending
        self.on_beat = set()  # the tags of answers that were in the daemon's hands in time
        self._observer = pki.obu(tokens=1)
        self._reading = threading.Lock()
        self._tap = Tap(folder / "air").socket
        stack.callback(self._tap.close)
        self._tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._tap.setblocking(False)
        config = write_obu_with_pcs(wallet, str(folder), "obu")
        self.box = stack.enter_context(Box("obu", config, f"local:{folder / 'air'}"))
        self.box.python = python or self.box.python
        self.box.start(wait=False)
        self._gateway = (
            stack.enter_context(GatewayProcess(self.box, forward=False)) if GATEWAY in paths else None
        )

    def wait_until_up(self):
        self.box.wait_until("its PC", lambda status: status["pseudonym"])
        if self._gateway:
            self._gateway.logs("listening")

    def changes(self, path):
        return max(0, len({heard.window for heard in list(self.heard[path])}) - 1)

    def keep_own_rhythm(self, phase, stop):
        client = self.box.client
        for number in count(int(time.time() * 10)):
            if stop.wait(max(0, number / 10 + phase - time.time())):
                return
            before = client.status()["pseudonym"]["id"]
            client.send(tag(before, number))
            if self._gateway:
                self._gateway.send(immediate_forward(bsm(number, BSM_ID, tag(before, number))))
            if client.status()["pseudonym"]["id"] == before:
                self.steady.add(tag(before, number))
            self.read_the_air()

    def keep_the_beat(self, stop):
        with (
            Client.from_config(str(self.box.config), 60) as client,
            client.stream(STREAM, timeout=60) as stream,
        ):
            for number, beat in enumerate(stream):
                with suppress(Refused):
                    stream.send(tag(beat.pseudonym, number))
                client.status()  # answered in the turn after the send's
                if time.time() - beat.time < ANSWER_TIME:
                    self.on_beat.add(tag(beat.pseudonym, number))
                self.read_the_air()
                if stop.is_set():
                    return

    def read_the_air(self):
        with self._reading, suppress(BlockingIOError):
            while True:
                frame, [(*_, stamp)], *_ = self._tap.recvmsg(2048, 64)
                seconds, microseconds = _TIMEVAL.unpack(stamp)
                at = seconds + microseconds / 1e6
                for message in hear(self._observer, frame[HEADER_SIZE:], now=at):
                    pseudonym = message.pseudonym
                    self.heard[message.psid].append(
                        Heard(at, pseudonym.id.hex(), pseudonym.window, message.payload)
                    )


def drive(folder, size, changes, paths=(SEND, STREAM, GATEWAY), python=None):
    """Runs `size` vehicles until each path has been heard across that many changes in all."""
    pki, stop = ThrowawayPki(time.time(), 1), threading.Event()
    with ExitStack() as stack, ThreadPoolExecutor(2 * size) as threads:
        vehicles = [
            Vehicle(stack, folder / str(number), pki, obu.wallet, paths, python)
            for number, obu in enumerate(vehicles_with_pcs(pki, size, WINDOWS))
        ]
        for vehicle in vehicles:
            vehicle.wait_until_up()
        programs = [
            threads.submit(each.keep_own_rhythm, n / size / 10, stop) for n, each in enumerate(vehicles)
        ]
        programs += [threads.submit(each.keep_the_beat, stop) for each in vehicles if STREAM in paths]

        def done():
            enough = all(sum(vehicle.changes(path) for vehicle in vehicles) >= changes for path in paths)
            return enough or any(program.done() for program in programs)

        try:
            wait_for("the changes", done, WINDOWS, pause=0.2)
        finally:
            stop.set()
        for program in programs:
            program.result()
    return vehicles


def crossings(vehicles, path, tag_of=bytes):
    """The payloads that were made for one pseudonym and signed under another."""
    return [
        heard
        for vehicle in vehicles
        for heard in vehicle.heard[path]
        if (path == STREAM or tag_of(heard.payload) in vehicle.steady)
        and not tag_of(heard.payload).startswith(heard.pseudonym.encode())
    ]

"""What programs get from real daemons: a stream's delay, and the cost of a busy road through the gateway."""

from __future__ import annotations

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from statistics import median

from tvss.benchmark.crypto import bare_verification
from tvss.benchmark.process import DaemonProcess, cpu_seconds, memory_mib, wait_for
from tvss.benchmark.rounds import WINDOW, Figures, Links, summarise_rounds
from tvss.component import Moment
from tvss.errors import TvssError
from tvss.host.link import ethernet_header
from tvss.obu.machine import Obu
from tvss.pki.message import MESSAGE_OVERHEAD
from tvss.testpki.pki import ThrowawayPki
from tvss_lab.harness.issued import vehicles_with_pcs, write_obu_with_pcs

PSID = 0x20
PAYLOAD = b"\x00\x14\x61" + bytes(97)  # a bare BSM
DATAGRAM = (
    "Version=0.7\nType=BSM\nPSID=0020\nPriority=6\nTxMode=ALT\nTxChannel=183\nTxInterval=0\nDeliveryStart=\n"
    f"DeliveryStop=\nSignature=False\nEncryption=False\nPayload={PAYLOAD.hex()}\n"
).encode()
SIGNED_SIZE = MESSAGE_OVERHEAD + len(PAYLOAD)
BEAT = 0.1
SENDERS = 200  # at 10 Hz, 2,000 messages a second
BEATS_PER_ROUND = 10


def measure_messages(folder: str, links: Links, rounds: int) -> Figures:
    """Medians over the rounds. The process must be in a network namespace of its own."""
    pki = ThrowawayPki(time.time(), WINDOW)
    listener_vehicle, masked, unmasked, *senders = vehicles_with_pcs(pki, 3 + SENDERS)
    with _daemon(listener_vehicle, folder, "listener", links.rsu) as listener:
        with (
            _daemon(masked, folder, "masked", links.vehicles) as on_beat,
            _daemon(unmasked, folder, "unmasked", links.vehicles, send_jitter=0) as at_once,
        ):
            delays = [(_delay(on_beat, listener), _delay(at_once, listener)) for _ in range(rounds)]
        load = _through_gateway(listener, senders, links.vehicles, rounds)
    stream, no_jitter = (1000 * median(column) for column in zip(*delays))
    return {
        "stream_ms": stream,
        "no_jitter_ms": no_jitter,
        "stream_over_no_jitter": stream / no_jitter,
        **load,
    }


def _daemon(obu: Obu, folder: str, name: str, interface: str, send_jitter: int = 100) -> DaemonProcess:
    config = write_obu_with_pcs(obu.wallet, folder, name)
    with open(config, "a") as file:
        file.write(f"\nconfig obu\n\toption send_jitter {send_jitter}\n")
    return DaemonProcess("obu", config, interface).start()


def _delay(sender: DaemonProcess, listener: DaemonProcess) -> float:
    """From just before a stream's `send` until the other box's listener has the message."""
    delays = []
    with sender.client.stream(PSID, timeout=5) as stream, listener.client.listen(5) as heard:
        for _ in zip(range(BEATS_PER_ROUND), stream):
            began = time.perf_counter()
            stream.send(PAYLOAD)
            if next(heard, None) is None:
                raise TvssError("a stream's message was lost")
            delays.append(time.perf_counter() - began)
    return median(delays)


def _through_gateway(box: DaemonProcess, senders: list[Obu], interface: str, rounds: int) -> Figures:
    with ExitStack() as stack:
        air = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        air.bind((interface, 0))
        program = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        program.bind(("127.0.0.1", 0))
        program.setblocking(False)
        gateway = stack.enter_context(_gateway(box, program.getsockname()[1]))
        # This also has the box check each sender's chain, which it does once in a window.
        wait_for("the gateway", lambda: _play(_traffic(senders, 5), air, program))
        taken = []
        for _ in range(rounds):
            frames = _traffic(senders, BEATS_PER_ROUND)
            bare, before = bare_verification(SIGNED_SIZE, 500), (cpu_seconds(box.pid), cpu_seconds(gateway))
            delivered = _play(frames, air, program)
            daemon, relay = cpu_seconds(box.pid) - before[0], cpu_seconds(gateway) - before[1]
            bare = (bare + bare_verification(SIGNED_SIZE, 500)) / 2
            if not delivered:
                raise TvssError("the gateway delivered nothing")
            taken.append(
                {
                    "delivered_share": delivered / len(frames),
                    "delivery_daemon_us": 1e6 * daemon / delivered,
                    "delivery_gateway_us": 1e6 * relay / delivered,
                    "delivery_bare_us": 1e6 * bare,
                    "delivery_over_bare": (daemon + relay) / delivered / bare,
                }
            )
        sending = [_sending_seconds(program, gateway) for _ in range(rounds)]
        return {
            "sending_gateway_us": 1e6 * median(sending),
            **summarise_rounds(taken),
            "gateway_resident_mib": memory_mib(gateway, "VmRSS"),
            "gateway_added_mib": memory_mib(gateway, "RssAnon"),  # its files are those that the daemon maps
        }


def _sending_seconds(program: socket.socket, gateway: int) -> float:
    """The gateway's CPU time for one BSM in an Immediate Forward datagram."""
    before = cpu_seconds(gateway)
    for _ in range(SENDERS):
        program.sendto(DATAGRAM, ("127.0.0.1", 1516))
        time.sleep(BEAT / 50)
    return (cpu_seconds(gateway) - before) / SENDERS


@contextmanager
def _gateway(box: DaemonProcess, port: int) -> Iterator[int]:
    command = box.command("gateway", "--forward", f"127.0.0.1:{port}")
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def _traffic(senders: list[Obu], beats: int) -> list[bytes]:
    """What the senders' own outboxes make over that many beats, in order."""
    frames, began = [], time.time()
    for beat in range(beats):
        for number, obu in enumerate(senders):
            now = began + BEAT * (beat + number / len(senders))
            obu.outbox.add(PAYLOAD, now, PSID, beat=now)
            frames += [ethernet_header("obu") + wsm for wsm in obu.outbox.poll(Moment(now, now))]
    return frames


def _play(frames: list[bytes], air: socket.socket, program: socket.socket) -> int:
    """Sends them evenly spaced, as a channel would, and counts the datagrams that come out."""
    began, gap, delivered = time.monotonic(), BEAT / SENDERS, 0
    for number in range(len(frames) + 2 * SENDERS):  # and two beats more, for the last to arrive
        time.sleep(max(0.0, began + number * gap - time.monotonic()))
        if number < len(frames):
            air.send(frames[number])
        with suppress(BlockingIOError):
            while True:
                delivered += program.recv(2048) == PAYLOAD
    return delivered

"""The kernel's own TCP, with every packet carried by the emulator.

Both ends of a connection are sockets in this process, in a network namespace of its own. A client
connects to a made-up address behind a TUN device. Each packet that comes out crosses the emulated
path, has its two addresses swapped (which leaves the checksums right) and goes back in, where it
reaches the one listener; replies return the same way. The kernel answers within the write, so it
takes no virtual time.
"""

from __future__ import annotations

import errno
import fcntl
import itertools
import math
import os
import socket
import struct
from collections.abc import Callable
from typing import NamedTuple

from tvss.errors import TvssError
from tvss_lab.evaluate.channel.clock import Clock, Resume, suspend
from tvss_lab.evaluate.channel.medium import Receiver

LOCAL_ADDRESS = "198.18.0.1"  # in the range set aside for benchmarks
NETMASK = "255.254.0.0"
PORT = 4433
# A TUN device pushes nothing back, so this stands in for the limit that Linux puts on a sender's queue.
SOCKET_BUFFER = 32768

TUNSETIFF = 0x400454CA
SIOCGIFFLAGS, SIOCSIFFLAGS, SIOCSIFADDR, SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
IFF_UP, IFF_TUN, IFF_NO_PI = 0x1, 0x1, 0x1000
IPV4_NO_OPTIONS = 0x45

Path = Callable[[bytes, Receiver], None]


class Route(NamedTuple):
    """A client's way to one server, and back."""

    up: Path
    down: Path
    serve: Callable[[Connection], None]


class Connection:
    """One end of a TCP connection. A wait for the peer that lasts `timeout` raises TimeoutError."""

    def __init__(self, network: Network, sock: socket.socket, key: bytes) -> None:
        self.timeout = math.inf
        self._wake: Resume | None = None
        self._network = network
        self._socket = sock
        self._key = key
        self._alarm = -math.inf
        network.connections[key] = self

    async def established(self) -> None:
        deadline = self._network.clock.now + self.timeout
        while self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1) == b"\x02":  # SYN-SENT
            await self._next_packet(deadline)

    async def send(self, data: bytes) -> None:
        while data:
            try:
                data = data[self._socket.send(data) :]
                self._network.collect()
            except BlockingIOError:
                await self._next_packet(math.inf)

    async def receive(self) -> bytes:
        deadline = self._network.clock.now + self.timeout
        while True:
            try:
                data = self._socket.recv(65536)
            except BlockingIOError:
                await self._next_packet(deadline)
                continue
            self._network.collect()
            if not data:
                raise ConnectionResetError
            return data

    def close(self) -> None:
        self._network.connections.pop(self._key, None)
        self._socket.close()
        self._network.collect()

    def rouse(self) -> None:
        wake, self._wake = self._wake, None
        if wake:
            wake()

    async def _next_packet(self, deadline: float) -> None:
        clock = self._network.clock
        if clock.now >= deadline:
            raise TimeoutError
        if deadline < math.inf and not clock.now < self._alarm <= deadline:
            self._alarm = deadline
            clock.at(deadline, self.rouse)
        await suspend(lambda resume: setattr(self, "_wake", resume))


class Network:
    """Carries the kernel's packets between a TUN device and the emulated paths."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.connections: dict[bytes, Connection] = {}  # by remote address, remote port and local port
        self.tun = _open_tun()
        self._routes: dict[bytes, Route] = {}
        self._hosts = itertools.cycle(range(2, 2**17 - 1))
        self._port = PORT.to_bytes(2, "big")
        self._listener = _socket()
        self._listener.bind((LOCAL_ADDRESS, PORT))
        self._listener.listen(4096)

    def add_route(self, route: Route) -> bytes:
        base = int.from_bytes(socket.inet_aton(LOCAL_ADDRESS), "big") - 1
        address = (base + next(self._hosts)).to_bytes(4, "big")
        self._routes[address] = route
        return address

    def remove_route(self, address: bytes) -> None:
        del self._routes[address]

    def connect(self, address: bytes) -> Connection:
        sock = _socket()
        status = sock.connect_ex((socket.inet_ntoa(address), PORT))
        if status != errno.EINPROGRESS:
            raise TvssError(f"the emulator could not open a connection: {os.strerror(status)}")
        self.collect()
        return Connection(self, sock, address + struct.pack("!HH", PORT, sock.getsockname()[1]))

    def collect(self) -> None:
        """Sends on its way whatever the kernel has to send."""
        while True:
            try:
                packet = os.read(self.tun, 2048)
            except BlockingIOError:
                return
            route = self._routes.get(packet[16:20])
            if route and packet[0] == IPV4_NO_OPTIONS:
                (route.up if packet[22:24] == self._port else route.down)(packet, self._arrive)

    def _arrive(self, packet: bytes) -> None:
        address = packet[16:20]
        if address not in self._routes:
            return
        os.write(self.tun, packet[:12] + address + packet[12:16] + packet[20:])
        self.collect()
        if connection := self.connections.get(packet[16:24]):
            connection.rouse()
        elif packet[22:24] == self._port:
            self._accept()

    def _accept(self) -> None:
        try:
            sock, (host, port) = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        sock.setblocking(False)
        address = socket.inet_aton(host)
        self._routes[address].serve(Connection(self, sock, address + struct.pack("!HH", port, PORT)))


def _socket() -> socket.socket:
    sock = socket.socket(socket.AF_INET, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")  # OpenWrt's default
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * SOCKET_BUFFER)
    # Closing resets, so that an abandoned attempt does not go on using the air.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    return sock


def _open_tun() -> int:
    if [name for _, name in socket.if_nameindex() if name != "lo" and _is_up(name)]:
        raise TvssError("the emulator's TCP runs only in an empty network namespace; use `unshare -rn`")
    try:
        tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        raise TvssError(
            f"cannot open /dev/net/tun ({error.strerror}); it needs the tun module and mode 0666"
        ) from error
    fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", b"air", IFF_TUN | IFF_NO_PI))
    with socket.socket() as control:
        for request, value in ((SIOCSIFADDR, LOCAL_ADDRESS), (SIOCSIFNETMASK, NETMASK)):
            address = struct.pack("16sH2x4s16x", b"air", socket.AF_INET, socket.inet_aton(value))
            fcntl.ioctl(control, request, address)
        fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"air", IFF_UP))
    return tun


def _is_up(interface: str) -> bool:
    with socket.socket() as control:
        reply = fcntl.ioctl(control, SIOCGIFFLAGS, struct.pack("16s24x", interface.encode()))
    return bool(struct.unpack_from("16xH", reply)[0] & IFF_UP)

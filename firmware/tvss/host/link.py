"""Raw broadcast frames on a network interface, or the same frames between processes that share a folder."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import struct
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from tvss.config.settings import NO_RADIO
from tvss.errors import Reason, TvssError
from tvss.host.interface import read_interface
from tvss.host.loop import Loop
from tvss.host.unix_socket import short_address
from tvss.storage.files import explain
from tvss.wire.wsmp import ETHERTYPE

# One address for all vehicles and one for all RSUs: it hides the sender, and stock Linux in OCB mode
# drops the first frame from each new address and stops hearing new ones after 128.
SOURCE_ADDRESSES = {"rsu": bytes.fromhex("025456535301"), "obu": bytes.fromhex("025456535302")}
BROADCAST = b"\xff" * 6
LOCAL_PREFIX = "local:"
HEADER_SIZE = 14
FRAMES_PER_READ = 64

_WSMP = ETHERTYPE.to_bytes(2, "big")
_GEONETWORKING = 0x8947  # shares the band in Europe; heard only to be counted
_MAX_FRAME = 2400
RECEIVE_BUFFER = 1 << 20  # bytes: about 1,500 frames, a second of a full channel
_SO_RCVBUFFORCE = 33
_SIOCOUTQ = 0x5411
_FRAME_MEMORY = 2560  # what the kernel charges a socket for one long frame, at most
_DIRECT_PRIORITY = 256  # from here up, mac80211 takes a socket's priority as the 802.1D one
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_CONGESTED = (errno.EAGAIN, errno.ENOBUFS, errno.EMSGSIZE)


def ethernet_header(role: str) -> bytes:
    return BROADCAST + SOURCE_ADDRESSES[role] + _WSMP


class Link:
    """A packet socket on one interface.

    It closes itself on any fault and says why in `fault`. Call `open` again now and then.
    """

    WHEN_DENIED = "run as root, or with CAP_NET_RAW"

    def __init__(
        self, name: str, role: str, loop: Loop, on_frame: Callable[[bytes], None], drops: Counter[Reason]
    ) -> None:
        self.name = name
        self.fault: str | None = None
        self.receive_buffer = 0  # bytes, as the kernel has granted them
        self.frames_heard = 0
        self._priority = 0
        self._header = ethernet_header(role)
        self._loop = loop
        self._on_frame = on_frame
        self._drops = drops
        self._sockets: list[socket.socket] = []

    def open(self) -> None:
        if self._sockets:
            return
        try:
            self._bind()
        except PermissionError:
            self.close()
            raise TvssError(f"cannot open {self.name}: {self.WHEN_DENIED}") from None
        except OSError as error:
            self._fail(error)
            return
        self.fault = None
        for sock in self._sockets:
            sock.setblocking(False)
            try:
                sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, RECEIVE_BUFFER)
            except PermissionError:  # then net.core.rmem_max is the limit
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
            self._loop.readers[sock] = partial(self._read, sock)
        # The kernel reports twice what it was asked for.
        self.receive_buffer = self._sockets[0].getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
        self._priority = 0

    def pause(self) -> None:
        """Leaves frames to gather in the kernel until `resume`."""
        for sock in self._sockets:
            self._loop.readers.pop(sock, None)

    def resume(self) -> None:
        for sock in self._sockets:
            self._loop.readers[sock] = partial(self._read, sock)
        if self._sockets:
            self._read(self._sockets[0])

    def flaw(self) -> str | None:
        """Why frames would go missing although the link is open."""
        interface = read_interface(self.name)
        return interface.flaw if interface else None

    def backlog(self) -> int:
        """About how many of our frames the kernel still holds. It is 0 only when it holds none."""
        if not self._sockets:
            return 0
        held: int = struct.unpack("i", fcntl.ioctl(self._sockets[0], _SIOCOUTQ, bytes(4)))[0]
        return -(-held // _FRAME_MEMORY)

    def send(self, wsm: bytes, priority: int = 0) -> None:
        """`priority` is 802.1D's. Only a patched kernel heeds it for a broadcast."""
        try:
            if not self._sockets:
                raise BlockingIOError(errno.EAGAIN, "")
            if priority != self._priority:
                self._set_priority(priority)
            self._transmit(self._header + wsm)
        except OSError as error:
            self._drops[Reason.SEND_FAILED] += 1
            if error.errno not in _CONGESTED:
                self._fail(error)

    def count_kernel_drops(self) -> None:
        """Adds the frames that the kernel dropped because we had not read the ones before."""
        for sock in self._sockets:
            if dropped := struct.unpack("II", sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]:
                self._drops[Reason.OVERLOAD] += dropped

    def close(self) -> None:
        while self._sockets:
            self._loop.drop(self._sockets.pop())

    def _bind(self) -> None:
        socket.if_nametoindex(self.name)  # closing a packet socket is slow, so first see that it can bind
        for ethertype in (ETHERTYPE, _GEONETWORKING):
            sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            self._sockets.append(sock)
            sock.bind((self.name, ethertype))
            if code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))

    def _set_priority(self, priority: int) -> None:
        self._priority = priority
        with suppress(PermissionError):  # before Linux 5.17, CAP_NET_RAW is not enough
            self._sockets[0].setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _DIRECT_PRIORITY + priority)

    def _transmit(self, frame: bytes) -> None:
        self._sockets[0].send(frame)

    def _read(self, sock: socket.socket) -> None:
        for _ in range(FRAMES_PER_READ):
            try:
                frame = sock.recv(_MAX_FRAME)
            except BlockingIOError:
                return
            except OSError as error:
                self._fail(error)
                return
            self.frames_heard += 1
            if frame[HEADER_SIZE - 2 : HEADER_SIZE] == _WSMP:
                self._on_frame(frame[HEADER_SIZE:])
            else:
                self._drops[Reason.NOT_WSMP] += 1

    def _fail(self, error: OSError) -> None:
        self.close()
        self.fault = f"{self.name}: {explain(error)}; waiting for it (see `tvss radio status`)"


class LocalLink(Link):
    """`local:FOLDER`: for where packet sockets are not allowed. Each socket there hears every frame."""

    WHEN_DENIED = "choose a folder that you may write to"

    _own = ""
    _sender: socket.socket | None = None

    def open(self) -> None:
        if self._sockets and not os.path.exists(self._own):  # the folder was cleared, so nobody can reach us
            self.close()
        super().open()

    def flaw(self) -> None:
        return None

    def backlog(self) -> int:
        return 0

    def count_kernel_drops(self) -> None:
        """A full peer shows at the sender instead."""

    def close(self) -> None:
        super().close()
        self._retire_sender()
        with suppress(OSError):
            os.unlink(self._own)

    def _bind(self) -> None:
        self._folder = os.path.abspath(self.name[len(LOCAL_PREFIX) :])
        os.makedirs(self._folder, 0o700, exist_ok=True)
        self._own = os.path.join(self._folder, os.urandom(6).hex() + ".link")
        self._sockets.append(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        with short_address(self._own) as address:
            self._sockets[0].bind(address)

    def _transmit(self, frame: bytes) -> None:
        for name in os.listdir(self._folder):
            peer = os.path.join(self._folder, name)
            if peer != self._own and name.endswith(".link"):
                # As on the air, a listener that is gone or behind misses the frame.
                with suppress(OSError), short_address(peer) as address:
                    try:
                        self._send_to(address, frame)
                    except ConnectionRefusedError:  # left by a process that was killed
                        os.unlink(peer)
                    except BlockingIOError:
                        # Unread frames count against their sender, so one stalled listener could use up
                        # the room for all the others. A new socket owes nothing.
                        self._retire_sender()
                        self._send_to(address, frame)

    def _set_priority(self, priority: int) -> None:
        pass

    def _send_to(self, address: str, frame: bytes) -> None:
        self._sender = self._sender or socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._sender.sendto(frame, socket.MSG_DONTWAIT, address)

    def _retire_sender(self) -> None:
        if self._sender is not None:
            self._sender.close()
            self._sender = None


class NoLink(Link):
    """`none`: an RSU that has no radio."""

    def open(self) -> None:
        pass

    def flaw(self) -> None:
        return None

    def send(self, wsm: bytes, priority: int = 0) -> None:
        pass


def link_class(name: str) -> type[Link]:
    return NoLink if name == NO_RADIO else LocalLink if name.startswith(LOCAL_PREFIX) else Link

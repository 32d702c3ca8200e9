"""The gateway's UDP sockets. Each follows its place's address, once that has passed the options' guards."""

from __future__ import annotations

import socket
import struct
from contextlib import suppress
from functools import lru_cache
from typing import Any

from tvss.errors import Reason, TvssError
from tvss.gateway.addresses import Address, Place
from tvss.gateway.options import GatewayOptions
from tvss.gateway.tally import Tally

MAX_DATAGRAM = 65_535
KNOWN_PEERS = 64
_SO_MEMINFO = 55
_MEMINFO = struct.Struct("32xI")  # the ninth number counts drops, and wraps
_SOCKET_HOLDS = 4096  # more datagrams than a socket's buffer does


class _Port:
    def __init__(self, place: Place, options: GatewayOptions, tally: Tally) -> None:
        self.place = place
        self.socket: socket.socket | None = None
        self._options = options
        self._tally = tally
        self._address: Address | None = None

    def tend(self) -> None:
        self._tally.log.attempt(f"gateway's {self.place.option}", self.follow)

    def follow(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        if self.socket:
            self.socket.close()
        self.socket = self._address = None

    def _resolved(self) -> Address:
        if self.place.address is None:
            raise TvssError(self.place.unresolved)
        return self.place.address

    def _open(self, address: Address, bind: bool) -> None:
        self.close()
        try:
            self.socket = socket.socket(address.family, socket.SOCK_DGRAM)
            self.socket.setblocking(False)
            if bind:
                self.socket.bind(address.socket_address)
        except OSError as error:
            self.close()
            use = "listen on" if bind else "send to"
            raise TvssError(f"cannot {use} {self.place.text}: {error.strerror}") from None
        self._address = address


class Inlet(_Port):
    """Where programs' datagrams come in."""

    def __init__(self, place: Place, options: GatewayOptions, tally: Tally) -> None:
        super().__init__(place, options, tally)
        self._admits = lru_cache(KNOWN_PEERS)(options.admits)
        self._kernel_drops = 0

    def follow(self) -> None:
        self._count_kernel_drops()
        if (address := self._resolved()) != self._address:
            self._options.check_inlet(self.place, address)
            self._open(address, bind=True)
            self._kernel_drops = 0

    def fileno(self) -> int:
        return self.socket.fileno() if self.socket else -1

    def receive(self) -> tuple[bytes, Any] | None:
        """A peer's datagram and its source."""
        received = self._read()
        if received and not self._admits(received[1][0]):
            self._tally.drop(Reason.UNKNOWN_PEER, f"dropped a datagram from {received[1][0]}: unknown_peer")
            return None
        return received

    def reply(self, datagram: bytes, source: Any) -> None:
        if self.socket:
            with suppress(OSError):
                self.socket.sendto(datagram, source)

    def discard(self) -> int:
        """Empties the socket, and tells how many datagrams it held."""
        return next((count for count in range(_SOCKET_HOLDS) if self._read() is None), _SOCKET_HOLDS)

    def _read(self) -> tuple[bytes, Any] | None:
        try:
            return self.socket.recvfrom(MAX_DATAGRAM) if self.socket else None
        except OSError:
            return None

    def _count_kernel_drops(self) -> None:
        """Of datagrams that found the socket's buffer full."""
        if self.socket is None:
            return
        try:
            (total,) = _MEMINFO.unpack(self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        except OSError:  # before Linux 4.12
            return
        if count := (total - self._kernel_drops) % (1 << 32):
            self._kernel_drops = total
            self._tally.drop(Reason.OVERLOAD, "datagrams came faster than they could be signed", count)


class Outlet(_Port):
    """Where datagrams go to a program."""

    def follow(self) -> None:
        """Checked each time, since an inlet may have moved."""
        address = self._resolved()
        try:
            self._options.check_outlet(self.place, address)
        except TvssError:
            self.close()
            raise
        if address != self._address:
            self._open(address, bind=False)

    def send(self, datagram: bytes) -> None:
        if self.socket is None or self._address is None:
            self._tally.drops[Reason.SEND_FAILED] += 1
            return
        try:
            self.socket.sendto(datagram, self._address.socket_address)
        except OSError as error:
            self._tally.drops[Reason.SEND_FAILED] += 1
            self._tally.warn_once(self.place, f"cannot send to {self.place.text}: {error.strerror}")

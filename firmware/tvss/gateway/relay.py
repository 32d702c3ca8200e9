"""The gateway's process: datagrams in to be signed and broadcast, and verified payloads out."""

from __future__ import annotations

import os
import signal
import socket
import struct
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from select import select
from typing import Any

from tvss.errors import Reason, Refused, TvssError
from tvss.gateway.bsm import BsmIdentity
from tvss.gateway.immediate_forward import parse_datagram
from tvss.gateway.options import GatewayOptions
from tvss.host.connection import Connection
from tvss.host.log import Log

TEND_INTERVAL = 0.5  # seconds between tries to reach the daemon, and between reports of drops to it
DAEMON_TIMEOUT = 5.0
WARNED_TYPES = 16
MAX_DATAGRAM = 65_535
_SO_MEMINFO = 55
_MEMINFO = struct.Struct("32xI")  # the ninth number counts drops, and wraps
_SOCKET_HOLDS = 4096  # more datagrams than a socket's buffer does


class Gateway:
    """It outlives the daemon: what arrives while that is away is dropped and counted."""

    def __init__(self, options: GatewayOptions, control_socket: str, log: Log) -> None:
        self._options = options
        self._log = log
        self._calls = Connection(control_socket, DAEMON_TIMEOUT)
        self._changes = self._calls.another()
        self._heard = self._calls.another()
        self._is_rsu = False
        self._pseudonym: str | None = None
        self._identity = BsmIdentity(os.urandom)
        self._drops: Counter[Reason] = Counter()
        self._kernel_drops = 0
        self._warned: set[object] = set()
        try:
            self._inlet = _udp_socket(options.listen.family)
            self._outlets = {
                to.family: _udp_socket(to.family) for to in (options.forward, options.forward_rsu) if to
            }
            self._inlet.bind(options.listen.socket_address)
        except OSError as error:
            raise TvssError(f"cannot listen on {options.listen.text}: {error.strerror}") from None

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            self._with_daemon(self._tend)
            self._log.info(f"listening on {self._options.listen.text}")
            while True:
                self._with_daemon(partial(self._serve, until=time.monotonic() + TEND_INTERVAL))
                self._with_daemon(self._tend)
        except KeyboardInterrupt:
            return

    def _with_daemon(self, action: Callable[[], None]) -> None:
        try:
            action()
        except TvssError as error:
            self._log.problem("daemon", str(error))
            for connection in (self._calls, self._changes, self._heard):
                connection.close()

    def _tend(self) -> None:
        if self._changes.fileno() < 0:
            if self._outlets:
                self._heard.subscribe("listen", rsus=True, brief=True)
            box = self._changes.subscribe("stream", interval=0)
            self._is_rsu = box["rsu"] is not None
            self._adopt(box["pseudonym"])
            # What was read along with a reply will not make its socket readable.
            while event := self._changes.fed(0):
                self._adopt(event["pseudonym"])
            while message := self._heard.fed(0):
                self._forward(message)
            self._log.problem("daemon", None)
        self._count_kernel_drops()
        if self._drops:
            self._calls.call(
                "count_drops", drops={reason.value: count for reason, count in self._drops.items()}
            )
            self._drops.clear()

    def _count_kernel_drops(self) -> None:
        """Of datagrams that found the socket's buffer full."""
        try:
            (total,) = _MEMINFO.unpack(self._inlet.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        except OSError:  # before Linux 4.12
            return
        if total != self._kernel_drops:
            self._drops[Reason.OVERLOAD] += (total - self._kernel_drops) % (1 << 32)
            self._kernel_drops = total
            text = "datagrams came faster than they could be signed; `tvss status` counts those dropped"
            self._warn_once(Reason.OVERLOAD, text)

    def _serve(self, until: float) -> None:
        changes, heard, inlet = self._changes.fileno(), self._heard.fileno(), self._inlet.fileno()
        sources = [source for source in (changes, heard, inlet) if source >= 0]
        while (left := until - time.monotonic()) > 0:
            ready = select(sources, (), (), left)[0]
            if changes in ready:
                for event in self._changes.arrived():
                    self._adopt(event["pseudonym"])
            if inlet in ready:
                self._take_datagram()
            if heard in ready:
                for message in self._heard.arrived():
                    self._forward(message)

    def _adopt(self, pseudonym: str | None) -> None:
        if pseudonym == self._pseudonym:
            return
        # What is still in the socket may have been made under the pseudonym that has gone.
        for _ in range(_SOCKET_HOLDS if self._pseudonym else 0):
            if self._receive() is None:
                break
            self._drops[Reason.PSEUDONYM_CHANGED] += 1
        self._pseudonym, self._identity = pseudonym, BsmIdentity(os.urandom)

    def _receive(self) -> tuple[bytes, str] | None:
        try:
            datagram, source = self._inlet.recvfrom(MAX_DATAGRAM)
        except OSError:
            return None
        return datagram, source[0]

    def _take_datagram(self) -> None:
        if (received := self._receive()) is None:
            return
        try:
            self._broadcast(*received)
        except Refused as refusal:
            self._drops[refusal.reason] += 1
            if refusal.reason is not Reason.PSEUDONYM_CHANGED:
                text = f"dropped a datagram from {received[1]}: {refusal}; `tvss status` counts any more"
                self._warn_once(refusal.reason, text)
        except TvssError:
            self._drops[Reason.SEND_FAILED] += 1
            raise

    def _broadcast(self, datagram: bytes, host: str) -> None:
        if not self._options.admits(host):
            raise Refused(Reason.UNKNOWN_PEER)
        raw_psid = self._options.raw_psid
        psid, payload = parse_datagram(datagram) if raw_psid is None else (raw_psid, datagram)
        if self._changes.fileno() < 0:
            raise Refused(Reason.SEND_FAILED)
        if not self._is_rsu:
            if self._pseudonym is None:
                raise Refused(Reason.NO_PSEUDONYM)
            payload = self._for_pseudonym(psid, payload)
        self._calls.call("send", payload=payload, psid=psid, pseudonym=self._pseudonym)

    def _for_pseudonym(self, psid: int, payload: bytes) -> bytes:
        rewritten = self._identity.rewrite(payload)
        if rewritten is None and len(self._warned) < WARNED_TYPES:
            self._warn_once(
                psid,
                f"a payload of PSID {psid:#x} is not a BSM, and goes out unchanged: "
                "any id or counter in it links this vehicle's pseudonyms",
            )
        return rewritten or payload

    def _warn_once(self, subject: object, text: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            self._log.warning(text)

    def _forward(self, message: dict[str, Any]) -> None:
        to = self._options.forward if message["rsu"] is None else self._options.forward_rsu
        if message["expires"] < time.monotonic():
            self._drops[Reason.LISTENER_BEHIND] += 1
        elif to:
            try:
                self._outlets[to.family].sendto(message["payload"], to.socket_address)
            except OSError as error:
                self._drops[Reason.SEND_FAILED] += 1
                self._warn_once(to.text, f"cannot forward to {to.text}: {error.strerror}")


def _udp_socket(family: int) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_DGRAM)
    sock.setblocking(False)
    return sock

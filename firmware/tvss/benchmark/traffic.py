"""Vehicles by the thousand: requests made beforehand, so that sending them costs next to nothing."""

from __future__ import annotations

import os
import socket
import time
from collections.abc import Iterator
from typing import NamedTuple

from tvss.errors import Reason, TvssError
from tvss.host.link import HEADER_SIZE, ethernet_header
from tvss.obu.pseudogen import Exchange
from tvss.obu.wallet import Wallet
from tvss.pki.certificates import RsuCertificate
from tvss.pki.crypto import KEY_SIZE
from tvss.pki.pseudonym import Pseudonym
from tvss.pki.sealing import SealingKey
from tvss.storage.files import explain
from tvss.testpki.pki import ThrowawayPki
from tvss.wire.frames import Beacon, Kind, open_frame, parse_answers
from tvss.wire.wsmp import ETHERTYPE

SILENCE = 10.0  # seconds

_FROM_VEHICLE, _FROM_RSU = ethernet_header("obu"), ethernet_header("rsu")


class Served(NamedTuple):
    """What a run of requests got back."""

    seconds: float
    latencies: list[float]
    replies: dict[bytes, bytes]  # by tag


def verdict(exchange: Exchange, served: Served) -> Pseudonym | Reason:
    return exchange.open(served.replies[exchange.tag])[exchange.windows[0]]


def check_pcs(exchanges: list[Exchange], served: Served) -> None:
    """Only a verified PC counts as work done."""
    for exchange in exchanges:
        if isinstance(result := verdict(exchange, served), Reason):
            raise TvssError(f"the RSU refused a request of the benchmark: {result.value}")


class Traffic:
    """Plays many vehicles on one packet socket."""

    def __init__(self, pki: ThrowawayPki, interface: str) -> None:
        self._pki = pki
        try:
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            self._socket.bind((interface, ETHERTYPE))
        except OSError as error:
            raise TvssError(f"cannot open {interface}: {explain(error)}; the benchmark needs root") from None

    def __enter__(self) -> Traffic:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def vehicles(self, count: int, window: int) -> list[Wallet]:
        return [self._pki.enrol_vehicle(1, window) for _ in range(count)]

    def prepare(self, vehicles: list[Wallet], for_time: float | None = None) -> list[Exchange]:
        """One request of one token from each. They are good for ten seconds either side of `for_time`."""
        beacon = self._fresh_beacon()
        rsu, now = RsuCertificate(beacon.certificate), for_time or time.time()
        return [
            Exchange(
                wallet,
                list(wallet.tokens),
                rsu,
                beacon.sealing_key,
                SealingKey(os.urandom(KEY_SIZE)),
                now,
                beacon.blanks,
            )
            for wallet in vehicles
        ]

    def run(self, exchanges: list[Exchange], in_flight: int, interval: float = 0.0) -> Served:
        """Keeps up to `in_flight` requests unanswered, and sends at most one in each `interval`."""
        self._discard_waiting()
        sent_at: dict[bytes, float] = {}
        latencies: list[float] = []
        replies: dict[bytes, bytes] = {}
        began, sent = time.monotonic(), 0
        while len(replies) < len(exchanges):
            wait = SILENCE
            while sent < len(exchanges) and len(sent_at) < in_flight:
                if (early := began + sent * interval - time.monotonic()) > 0:
                    wait = early
                    break
                sent_at[exchanges[sent].tag] = time.monotonic()
                self._socket.send(_FROM_VEHICLE + exchanges[sent].frame)
                sent += 1
            for tag, reply in self._answers(wait):
                if tag in sent_at:
                    latencies.append(time.monotonic() - sent_at.pop(tag))
                    replies[tag] = reply
            if sent_at and time.monotonic() - next(iter(sent_at.values())) > SILENCE:
                raise TvssError("a request was never answered: the link must lose nothing")
        return Served(time.monotonic() - began, latencies, replies)

    def _answers(self, wait: float) -> Iterator[tuple[bytes, bytes]]:
        kind, body = self._from_rsu(wait)
        return iter(parse_answers(body) if kind == Kind.ANSWERS else ())

    def _fresh_beacon(self) -> Beacon:
        self._discard_waiting()
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline:
            kind, body = self._from_rsu(SILENCE)
            if kind == Kind.BEACON:
                return Beacon.parse(body)
        raise TvssError("no beacon was heard: are the two links joined?")

    def _from_rsu(self, wait: float) -> tuple[int, bytes]:
        self._socket.settimeout(wait)
        try:
            frame = self._socket.recv(2048)
        except socket.timeout:
            return 0, b""
        return open_frame(frame[HEADER_SIZE:]) if frame.startswith(_FROM_RSU) else (0, b"")

    def _discard_waiting(self) -> None:
        self._socket.setblocking(False)
        try:
            while True:
                self._socket.recv(1)
        except BlockingIOError:
            return

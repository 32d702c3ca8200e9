"""Position and time from gpsd, read without ever blocking the radio."""

from __future__ import annotations

import json
import socket
import threading
import time
from datetime import datetime, timezone
from functools import partial
from math import inf
from typing import Any, NamedTuple

from tvss.errors import Refused
from tvss.host.loop import Loop
from tvss.pki.region import Position
from tvss.storage.files import explain

FIX_LIFETIME = 5.0  # seconds
SILENCE_BEFORE_RECONNECT = 30.0
MAX_LINE = 32_768

_WATCH = b'?WATCH={"enable":true,"json":true}\n'


def uptime() -> float:
    """Steady, and unlike `time.monotonic` it runs on through a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


class Fix(NamedTuple):
    position: Position | None  # None: the receiver says that it has no fix
    time: float | None


def parse_report(line: bytes) -> Fix | None:
    """None for any line that is not a position report. Fields other than mode, lat and lon are optional."""
    try:
        report = json.loads(line)
        if report["class"] != "TPV":
            return None
        if report["mode"] not in (2, 3):
            return Fix(None, None)
        position = Position.from_degrees(float(report["lat"]), float(report["lon"]))
        if "time" not in report:
            return Fix(position, None)
        moment = datetime.fromisoformat(report["time"].rstrip("Z")).replace(tzinfo=timezone.utc)
        return Fix(position, moment.timestamp())
    except (ArithmeticError, AttributeError, KeyError, RecursionError, Refused, TypeError, ValueError):
        return None


class Gpsd:
    def __init__(self, host: str, port: int, loop: Loop) -> None:
        self.time_at_boot: float | None = None  # GNSS time less `uptime()`, at the last fix
        self.fixed_at = -inf
        self._address = (host, port)
        self._loop = loop
        self._socket: socket.socket | None = None
        self._heard_at = 0.0
        self._buffer = b""
        self._last = Fix(None, None)
        self._fault = "no answer yet"
        self._untried: list[Any] = []  # the host's addresses, as `getaddrinfo` gives them
        self._looking_up = False
        self._timed_at: float | None = None  # the moment that the last report with a fix named

    @property
    def position(self) -> Position | None:
        return self._last.position if uptime() - self.fixed_at < FIX_LIFETIME else None

    @property
    def fault(self) -> str | None:
        if self.position is not None:
            return None
        where = "gpsd at {}:{}".format(*self._address)
        if self._socket not in self._loop.readers:
            return f"{where}: {self._fault}; start gpsd, or give a latitude and longitude in the config"
        return f"{where} has no fresh fix; check the receiver and its view of the sky"

    def keep_connected(self) -> None:
        if self._socket is not None and uptime() - self._heard_at > SILENCE_BEFORE_RECONNECT:
            self._disconnect("it fell silent")
        if self._socket is not None or self._looking_up:
            return
        if not self._untried:
            try:
                self._untried = self._addresses(socket.AI_NUMERICHOST)
            except OSError:  # a name, and a name server can take many seconds
                self._looking_up = True
                threading.Thread(target=self._look_up, daemon=True).start()
                return
        self._connect()

    def _addresses(self, flags: int) -> list[Any]:
        host, port = self._address
        return list(socket.getaddrinfo(host.encode(), port, type=socket.SOCK_STREAM, flags=flags))

    def _look_up(self) -> None:
        try:
            self._loop.post(partial(self._found, self._addresses(0), self._fault))
        except OSError as error:
            self._loop.post(partial(self._found, [], explain(error)))

    def _found(self, addresses: list[Any], fault: str) -> None:
        self._untried, self._fault, self._looking_up = addresses, fault, False
        if addresses:
            self._connect()

    def _connect(self) -> None:
        family, kind, _, _, address = self._untried.pop(0)
        try:
            sock = socket.socket(family, kind)
        except OSError as error:
            self._fault = explain(error)
            return
        sock.setblocking(False)
        sock.connect_ex(address)
        self._socket, self._heard_at, self._buffer = sock, uptime(), b""
        self._loop.writers[sock] = self._watch

    def _watch(self) -> None:
        assert self._socket is not None
        del self._loop.writers[self._socket]
        try:
            self._socket.send(_WATCH)
            self._loop.readers[self._socket] = self._read
        except OSError as error:
            self._disconnect(explain(error))

    def _read(self) -> None:
        assert self._socket is not None
        try:
            data = self._socket.recv(MAX_LINE)
        except OSError as error:
            self._disconnect(explain(error))
            return
        *lines, self._buffer = (self._buffer + data).split(b"\n")
        self._heard_at = uptime()
        for line in lines:
            if (fix := parse_report(line)) is not None:
                self._take(fix)
        if not data or len(self._buffer) > MAX_LINE:
            self._disconnect("it sent something that is not gpsd's" if data else "it closed the connection")

    def _take(self, fix: Fix) -> None:
        self._last, earlier = fix, self._timed_at
        if fix.position is None or (fix.time is not None and fix.time == earlier):
            return  # a receiver that repeats one moment has stuck
        self.fixed_at = uptime()
        if fix.time is not None:
            self._timed_at = fix.time
            # One report may be an old one from a cache, so time counts only once it is seen to move.
            if earlier is not None and 0 < fix.time - earlier <= FIX_LIFETIME:
                self.time_at_boot = fix.time - self.fixed_at

    def _disconnect(self, why: str) -> None:
        assert self._socket is not None
        self._loop.drop(self._socket)
        self._socket, self._fault = None, why

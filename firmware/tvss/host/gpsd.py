"""Reports from gpsd, read without ever blocking the radio. What to believe of them is decided elsewhere."""

from __future__ import annotations

import json
import socket
import threading
from _datetime import datetime, timezone  # type: ignore[import-not-found]  # `datetime` is 0.35 MiB more
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from tvss.errors import Refused
from tvss.host.clock import uptime
from tvss.host.log import printable
from tvss.host.loop import Loop
from tvss.limits import BoundedTable
from tvss.navigation.navigator import Fix
from tvss.navigation.time_sources import RECEIVERS
from tvss.pki.region import RADIO_RANGE, Position
from tvss.storage.files import explain

GREETING_TIMEOUT = 3.0  # seconds; gpsd speaks first
SILENCE_BEFORE_ASKING = 5.0
SILENCE_BEFORE_RECONNECT = 30.0
MAX_LINE = 32_768

_WATCH = b'?WATCH={"enable":true,"json":true}\n'
_LIST_DEVICES = b"?DEVICES;\n"
_FASTEST = 1000.0  # m/s

# By a TPV's `status`: none given, plain, DGPS, RTK fixed and float, satellites with dead reckoning, P(Y).
_MEASURED = (None, 0, 1, 2, 3, 4, 6, 9)
_GUESSES = ((5, "dead reckoning"), (7, "a position that was entered or surveyed"), (8, "a simulation"))
_VAGUEST = RADIO_RANGE / 2  # metres of `eph`; a vaguer fix cannot tell whether an RSU is near


class Report(NamedTuple):
    """One line of gpsd's."""

    has_receiver: bool | None = None  # None if it does not say
    fix: Fix | None = None
    guess: str | None = None  # what the receiver gives in the place of a fix


def parse_report(line: bytes) -> Report | None:
    """None for a line that gpsd would not send."""
    try:
        report = json.loads(line)
        kind = report["class"]
    except (KeyError, RecursionError, TypeError, ValueError):
        return None
    if kind == "DEVICES":
        return Report(bool(report.get("devices")))
    if kind != "TPV":
        return Report()
    fix = _parse_fix(report)
    guess = fix and _guess_in(report)
    return Report(True, None if guess else fix, guess)


def _guess_in(report: dict[str, Any]) -> str | None:
    """The time of such a report is a guess too, from a clock that no satellite has set."""
    status, error = report.get("status"), report.get("eph")
    if status not in _MEASURED:
        return next((name for code, name in _GUESSES if code == status), "a kind of fix that is unknown here")
    if isinstance(error, (int, float)) and error > _VAGUEST:
        return f"a position that may be out by over {_VAGUEST / 1000:g} km"
    return None


def _parse_fix(report: dict[str, Any]) -> Fix | None:
    """It needs only mode, lat and lon: a bad time or speed is left out."""
    try:
        if report["mode"] not in (2, 3):
            return None
        position = Position.from_degrees(float(report["lat"]), float(report["lon"]))
    except (ArithmeticError, KeyError, Refused, TypeError, ValueError):
        return None
    time, speed = None, report.get("speed")
    with suppress(ArithmeticError, AttributeError, KeyError, ValueError):
        time = datetime.fromisoformat(report["time"].rstrip("Z")).replace(tzinfo=timezone.utc).timestamp()
    if not (isinstance(speed, (int, float)) and 0 <= speed < _FASTEST):
        speed = None
    device = report.get("device")
    return Fix(printable(device[:64]) if isinstance(device, str) else "the receiver", position, time, speed)


class Gpsd:
    """Stays connected to gpsd, passes each new fix to `on_fix`, and can say why none comes."""

    def __init__(self, host: str, port: int, loop: Loop, on_fix: Callable[[Fix], None]) -> None:
        self._address = (host, port)
        self._loop = loop
        self._on_fix = on_fix
        self._socket: socket.socket | None = None
        self._heard_at = 0.0
        self._buffer = b""
        self._fault = "no answer yet"
        self._is_gpsd = False  # this connection has brought a line of gpsd's
        self._impostor: str | None = None  # what the port does that gpsd would not
        self._has_receiver = True
        self._guess: str | None = None  # in the last word of a receiver
        self._untried: list[Any] = []  # the host's addresses, as `getaddrinfo` gives them
        self._looking_up = False
        self._last_moments: BoundedTable[str, float] = BoundedTable(RECEIVERS)

    @property
    def why_no_fix(self) -> str:
        where = "{}:{}".format(*self._address)
        if self._impostor:
            return f"{where} is not gpsd, since {self._impostor}; set 'gpsd_port' to gpsd's own, usually 2947"
        if not self._is_gpsd:
            return (
                f"gpsd at {where}: {self._fault}; start gpsd, or give a latitude and longitude in the config"
            )
        if not self._has_receiver:
            return f"gpsd at {where} has no receiver; plug one in, and see `dmesg` if it is not found"
        if self._guess:
            return f"gpsd at {where} has only {self._guess}; check the receiver's mode and view of the sky"
        return f"gpsd at {where} has no fresh fix; check the receiver and its view of the sky"

    def keep_connected(self) -> None:
        silence = uptime() - self._heard_at
        if self._socket is not None and silence > SILENCE_BEFORE_RECONNECT:
            self._disconnect("it fell silent")
        elif self._is_gpsd and silence > SILENCE_BEFORE_ASKING:
            self._send(_LIST_DEVICES)
        elif self._socket in self._loop.readers and not self._is_gpsd and silence > GREETING_TIMEOUT:
            self._impostor = self._impostor or "it says nothing"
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
        self._loop.readers[self._socket] = self._read
        self._send(_WATCH)

    def _send(self, command: bytes) -> None:
        assert self._socket is not None
        try:
            self._socket.send(command)
        except OSError as error:
            self._impostor = None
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
        for report in filter(None, map(parse_report, lines)):
            self._take(report)
        may_be_a_start = not lines and self._buffer.startswith(b"{") and len(self._buffer) <= MAX_LINE
        if data and not self._is_gpsd and not may_be_a_start:
            nmea = b"$G" in data or "NMEA" in (self._impostor or "")
            self._impostor = (
                "it sends raw NMEA, which gpsd must read first" if nmea else "it sends something else"
            )
        if not data or len(self._buffer) > MAX_LINE:
            self._disconnect("it sent a line without end" if data else "it closed the connection")

    def _take(self, report: Report) -> None:
        self._is_gpsd, self._impostor, fix = True, None, report.fix
        if report.has_receiver is not None:
            self._has_receiver, self._guess = report.has_receiver, report.guess
        if fix is None or (fix.time is not None and fix.time == self._last_moments.get(fix.device)):
            return  # a receiver that repeats one moment has stuck
        if fix.time is not None:
            self._last_moments.put(fix.device, fix.time)
        self._on_fix(fix)

    def _disconnect(self, why: str) -> None:
        assert self._socket is not None
        self._loop.drop(self._socket)
        self._socket, self._fault, self._is_gpsd = None, why, False

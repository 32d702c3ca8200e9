import json
import socket
import threading
import time
from contextlib import ExitStack

import pytest

from support.air import START
from tvss.host import gpsd
from tvss.host.gpsd import GREETING_TIMEOUT, MAX_LINE, SILENCE_BEFORE_ASKING, Gpsd, parse_report
from tvss.host.loop import Loop
from tvss_lab.harness.boxes import wait_for


def report(second=None, **fields):
    moment = {} if second is None else {"time": time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(second))}
    return json.dumps({"class": "TPV", "mode": 3, "lat": 41.14, "lon": -104.82, **moment, **fields}).encode()


class Port(ExitStack):
    """A server of the test's own, with a `Gpsd` connected to it."""

    def __init__(self):
        super().__init__()
        self.loop, self.fixes = Loop(), []
        server = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.source = Gpsd(*server.getsockname(), self.loop, self.fixes.append)
        self.source.keep_connected()
        self.line = self.enter_context(server.accept()[0])
        self.loop.wait(60)
        assert self.line.recv(100).startswith(b"?WATCH")

    def until(self, condition):
        wait_for("the client", lambda: self.loop.wait(0.01) or condition(), pause=0)


@pytest.fixture
def port():
    with Port() as port:
        yield port


def test_a_fix_needs_only_a_mode_and_coordinates():
    assert parse_report(report()).fix.position.degrees == pytest.approx((41.14, -104.82))
    assert parse_report(report(START, speed=3.5, device="/dev/a\n")).fix[::2] == ("/dev/a?", START)
    for bad in (5, "soon", None, [], "0000-00-00T00:00:00Z"):
        assert parse_report(report(time=bad, speed=[bad], device=[])).fix[2:] == (None, None)


@pytest.mark.parametrize(
    "line",
    [b'{"class":"SKY"}', report(mode=1)]
    + [report(lat=bad) for bad in (91, None, "x", float("nan"), float("inf"), 10**400)],
    ids=lambda line: repr(line[-40:]),
)
def test_any_other_report_is_no_fix(line):
    assert parse_report(line).fix is None


@pytest.mark.parametrize(
    "mark", [{"status": status} for status in (5, 7, 8, 10, -1, "5", [5], {})] + [{"eph": 1899.8}], ids=str
)
def test_a_guess_gives_neither_a_position_nor_a_time(mark):
    has_receiver, fix, guess = parse_report(report(START, **mark))
    assert (has_receiver, fix, bool(guess)) == (True, None, True)


@pytest.mark.parametrize("status", [1, 2, 3, 4, 6, 9])
def test_every_kind_of_fix_from_satellites_is_taken(status):
    assert parse_report(report(START, status=status, eph=300.0)).fix.time == START


@pytest.mark.parametrize(
    "line", [b"", b"\xff", b"[]", b"7", b"{}", b"[" * 20_000], ids=lambda line: repr(line[:9])
)
def test_any_other_line_is_not_gpsds(line):
    assert parse_report(line) is None


def test_each_receiver_counts_by_itself_and_not_while_it_repeats_one_moment(port):
    lines = [
        report(START, device="a"),
        report(device="b", mode=1),
        report(START, device="a"),
        report(START, device="c"),
    ]
    port.line.sendall(b"\n".join(lines) + b"\n")
    port.until(lambda: port.fixes and port.fixes[-1].device == "c")
    assert [fix.device for fix in port.fixes] == ["a", "c"]


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (b"$GPRMC,120000.00,A,4108.4000,N*00\r\n", "is not gpsd, since it sends raw NMEA"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "is not gpsd"),
        (b"\xb5\x62\x01\x07", "is not gpsd"),
        (b"{" * (MAX_LINE + 1), "is not gpsd"),
        (b'{"class":"DEVICES","devices":[]}\n', "has no receiver"),
        (b'{"class":"DEVICES","devices":[]}\n' + report(mode=1) + b"\n", "view of the sky"),
        (report(status=5) + b"\n", "has only dead reckoning"),
    ],
    ids=["NMEA", "HTTP", "binary", "endless", "no receiver", "no fix", "a guess"],
)
def test_the_cause_of_having_no_fix_is_named(port, sent, words):
    port.line.sendall(sent)
    port.until(lambda: words in port.source.why_no_fix)


def test_a_port_that_says_nothing_is_not_gpsd_but_a_gpsd_that_falls_quiet_is_asked(port, monkeypatch):
    up = [gpsd.uptime() + GREETING_TIMEOUT + 1]
    monkeypatch.setattr(gpsd, "uptime", lambda: up[0])
    port.source.keep_connected()
    assert "is not gpsd, since it says nothing" in port.source.why_no_fix
    port.line.sendall(b'{"class":"VERSION"}\n')
    port.until(lambda: "no fresh fix" in port.source.why_no_fix)
    up[0] += SILENCE_BEFORE_ASKING + 1
    port.source.keep_connected()
    assert port.line.recv(100) == b"?DEVICES;\n"


def test_a_slow_name_server_does_not_hold_up_the_caller(monkeypatch):
    answer, loop = threading.Event(), Loop()

    def look_up(host, port, type, flags):
        if not flags:
            assert threading.current_thread() is not threading.main_thread()
            answer.wait(60)
        raise socket.gaierror(-2, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    source = Gpsd("gnss.invalid", 2947, loop, print)
    source.keep_connected()
    assert "no answer yet" in source.why_no_fix
    answer.set()
    loop.wait(60)
    assert "not known" in source.why_no_fix

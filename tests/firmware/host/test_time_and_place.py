import json
import socket
import threading
import time
from types import SimpleNamespace

import pytest

from support.air import START
from tvss.host import clock, gpsd
from tvss.host.clock import GPS_ERA, HOLDOVER, Clock, believable
from tvss.host.gpsd import FIX_LIFETIME, MAX_LINE, Fix, Gpsd, parse_report
from tvss.host.loop import Loop
from tvss_lab.harness.boxes import wait_for


def report(second=None, **fields):
    moment = {} if second is None else {"time": time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(second))}
    return json.dumps({"class": "TPV", "mode": 3, "lat": 41.14, "lon": -104.82, **moment, **fields}).encode()


@pytest.fixture
def box(monkeypatch):
    """The box's two clocks."""
    box = SimpleNamespace(up=100.0, system=START)
    for module in (clock, gpsd):
        monkeypatch.setattr(module, "uptime", lambda: box.up)
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: box.system))
    return box


def test_a_report_needs_only_a_mode_and_coordinates():
    assert parse_report(report()).position.degrees == pytest.approx((41.14, -104.82))
    assert parse_report(report(START)).time == START
    assert parse_report(report(mode=1)) == Fix(None, None)


@pytest.mark.parametrize(
    "line",
    [b"", b"\xff", b"[]", b"7", b"[" * 20_000, b'{"class":"SKY"}', report(time=5), report(time="soon")]
    + [report(lat=bad) for bad in (91, None, "x", float("nan"), float("inf"), 10**400)],
    ids=lambda line: repr(line[-40:]),
)
def test_any_other_line_is_ignored(line):
    assert parse_report(line) is None


def hear(box, source, *lines):
    for line in lines:
        box.up += 1
        source._take(parse_report(line))


def test_time_counts_once_it_is_seen_to_move_even_with_timeless_reports_between(box):
    source = Gpsd("127.0.0.1", 1, Loop())
    hear(box, source, report(START - 9000), report(START), report())
    assert source.time_at_boot is None
    hear(box, source, report(START + 2))
    assert source.time_at_boot + box.up == START + 2


def test_a_fix_lapses_when_the_receiver_sticks_falls_silent_or_loses_it(box):
    source = Gpsd("127.0.0.1", 1, Loop())
    for second, lines in enumerate(([report(START)] * 6, [], [report(mode=1)])):
        hear(box, source, report(START + second))
        assert source.position
        hear(box, source, *lines)
        box.up += 0 if lines else FIX_LIFETIME
        assert source.position is None


def test_a_slow_name_server_does_not_hold_up_the_caller(monkeypatch):
    answer, loop = threading.Event(), Loop()

    def look_up(host, port, type, flags):
        if not flags:
            assert threading.current_thread() is not threading.main_thread()
            answer.wait(60)
        raise socket.gaierror(-2, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    source = Gpsd("gnss.invalid", 2947, loop)
    source.keep_connected()
    assert "no answer yet" in source.fault
    answer.set()
    loop.wait(60)
    assert "not known" in source.fault


def test_a_server_that_is_not_gpsd_cannot_fill_memory():
    loop = Loop()
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = Gpsd(*server.getsockname(), loop)
        source.keep_connected()
        with server.accept()[0] as line:
            line.sendall(bytes(MAX_LINE + 1))
            assert wait_for("the fault", lambda: loop.wait(0.01) or "not gpsd's" in source.fault)


@pytest.mark.parametrize(
    ("told", "believed"),
    [(5, 5), (5 - GPS_ERA, 5), (3e7 - 2 * GPS_ERA, 3e7), (-3600, None), (-3600 - GPS_ERA, None)],
)
def test_a_week_rollover_is_undone_and_a_time_that_has_passed_is_not_believed(told, believed):
    assert believable(START + told, START) == (believed and START + believed)


def clock_with_fix(box):
    held = Clock(SimpleNamespace(time_at_boot=START - box.up, fixed_at=box.up))
    held.update(floor=START - 900)
    return held


def test_the_system_clock_serves_while_it_agrees_and_does_not_flap_on_the_verge(box):
    held, told = clock_with_fix(box), []
    for error in (0.5, 1.4, 1.6, 1.4, 1.6, 0.5):
        box.system = START + error
        told.append(round(held.now() - START, 1))
    assert told == [0.5, 1.4, 0, 0, 0, 0.5]


@pytest.mark.parametrize(("system", "source"), [(START + 9999, "system"), (5, "gpsd")])
def test_after_the_holdover_gnss_time_gives_way_only_to_a_clock_that_could_be_right(box, system, source):
    held = clock_with_fix(box)
    box.up, box.system = box.up + HOLDOVER, system
    held.update(floor=START - 900)
    assert (held.source, held.now()) == (source, system if source == "system" else START + HOLDOVER)

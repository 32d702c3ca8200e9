"""The whole demo on veth links is run by test_install.py, from a wheel."""

import json
import signal
import sys
import time
from contextlib import ExitStack
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest

from support import demo
from support.fleets import new_fleet
from tvss.client import Client
from tvss.errors import TvssError
from tvss_lab.demo import scenario
from tvss_lab.harness.boxes import wait_for
from tvss_lab.harness.fleet import Fleet
from tvss_lab.harness.links import LocalLinks

DEMO = [sys.executable, "-m", "tvss_lab", "demo"]


def read_until(process, subject):
    lines = []
    while not lines or not lines[-1].startswith(subject):
        lines.append(process.stdout.readline())
        assert lines[-1], process.stderr.read()
    return lines


def test_without_rights_in_its_namespace_it_says_so_and_ctrl_c_leaves_nothing(tmp_path):
    # As on Ubuntu 24.04: the namespace can be made, and no link in it.
    powerless = ["unshare", "-Ur", "setpriv", "--bounding-set=-net_admin"] * demo.namespaces_are_allowed()
    with demo.start([*powerless, *DEMO], tmp_path / "scratch") as process:
        try:
            lines = read_until(process, "enrolment")
            assert len(demo.left_behind(tmp_path / "scratch")) >= 10  # a folder, 2 + 2 + 5 processes
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.wait(), demo.left_behind(tmp_path / "scratch"), process.stderr.read()) == (
            130,
            [],
            "",
        )
    assert "not allowed here" in lines[0]
    assert "local links" in lines[1]


def test_a_kept_fleet_has_a_console_with_a_report_to_decide_until_ctrl_c(tmp_path):
    with demo.start([*DEMO, "--keep"], tmp_path / "scratch") as process:
        try:
            link = read_until(process, "console")[-1].split()[1]
            browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
            with browser.open(link) as page, browser.open(page.url + "api/status") as answer:
                status = json.load(answer)
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.wait(), demo.left_behind(tmp_path / "scratch")) == (130, [])
    assert (status["rsus"], status["open_reports"], status["tbl_entries"]) == (7, 1, 2)


def test_even_kill_9_leaves_nothing(tmp_path):
    with demo.start([*DEMO, "--local"], tmp_path / "scratch") as process:
        try:
            read_until(process, "servers")
        finally:
            process.kill()
    wait_for("the clearing up", lambda: not demo.left_behind(tmp_path / "scratch"), pause=0.1)


def test_the_scenario_holds_when_a_window_ends_in_it(tmp_path):
    """The edge falls between Bob's message and the report of it, so it names a PC that has expired."""
    window = 20
    with ExitStack() as stack:
        fleet = stack.push(Fleet(tmp_path, LocalLinks(tmp_path / "air"), window))
        fleet.records, subjects = "sealed", []  # a kept fleet has blanks
        for subject, _ in scenario.Scenario(fleet).lines():
            subjects.append(subject)
            if subject == "message":
                time.sleep(window - time.time() % window)
    assert subjects == demo.SUBJECTS


@pytest.mark.modes
def test_the_scenario_holds_with_clear_records(tmp_path):
    with ExitStack() as stack:
        assert [
            subject for subject, _ in scenario.Scenario(stack.push(new_fleet(tmp_path))).lines()
        ] == demo.SUBJECTS


def test_a_line_that_is_not_true_is_not_printed(tmp_path, monkeypatch):
    true = Client.verify
    monkeypatch.setattr(
        Client, "verify", lambda client, signed: true(client, signed[:-1] + bytes([signed[-1] ^ 1]))
    )
    subjects = []
    with ExitStack() as stack:
        lines = scenario.Scenario(stack.push(new_fleet(tmp_path))).lines()
        with pytest.raises(TvssError, match="it is not true that Erin's first message is accepted"):
            subjects.extend(subject for subject, _ in lines)
    assert subjects[-2:] == ["tokens", ""]

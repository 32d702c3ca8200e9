import json
import re
import socket
from types import SimpleNamespace

import pytest

from tvss.errors import TvssError
from tvss.events import ContactEnded
from tvss.host import log
from tvss.host.log import LINE_BURST, Level, Log
from tvss.storage import contact_log
from tvss.storage.contact_log import append_contact

CONTACT = ContactEnded(7, 1000.0, 2.5, True, None, False)


def test_a_storm_of_lines_is_cut_short_and_counted(capsys, monkeypatch):
    now, said = [1000.0], Log("box")
    monkeypatch.setattr(log, "time", SimpleNamespace(monotonic=lambda: now[0]))
    for _ in range(1000):
        said.info("again")
    now[0] += 60
    said.info("at last")
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["box: again"] * LINE_BURST + [
        f"box: at last ({1000 - LINE_BURST} earlier lines left out)"
    ]


def test_a_problem_is_logged_when_it_comes_and_when_it_goes_and_cannot_forge_a_line(capsys):
    said = Log("box")
    for text in (None, "down\nbox: up", "down\nbox: up"):
        said.problem("radio", text)
    assert said.problems == {"radio": "down?box: up"}
    said.attempt("radio", lambda: None)
    assert capsys.readouterr().err == "box: radio: down?box: up\nbox: radio: working again\n"


@pytest.fixture
def syslog(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TVSS_SYSLOG", "log")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as listener:
        listener.bind("log")
        yield listener


def test_each_line_reaches_syslog_at_its_own_level(syslog, capsys):
    said = Log("tvss rsu")
    said.info("started")
    said.warning("damaged")
    said.error("stopping")
    said.problem("backhaul", "down")
    said.problem("backhaul", None)
    said.problem("radio", "gone", Level.ERROR)
    form = r"<(\d+)>.{15} tvss-rsu\[\d+\]: (.*)"
    assert [re.fullmatch(form, syslog.recv(999).decode()).groups() for _ in range(6)] == [
        ("30", "started"),
        ("28", "damaged"),
        ("27", "stopping"),
        ("28", "backhaul: down"),
        ("29", "backhaul: working again"),
        ("27", "radio: gone"),
    ]
    assert capsys.readouterr().err == ""


def test_a_line_that_syslog_cannot_take_goes_to_standard_error(syslog, capsys):
    syslog.close()
    Log("box").warning("damaged")
    assert capsys.readouterr().err == "box: damaged\n"


def test_a_torn_line_in_the_contact_log_spoils_no_other(tmp_path):
    path = tmp_path / "log"
    path.write_text('{"version": 1, "rs')
    append_contact(str(path), CONTACT)
    assert json.loads(path.read_text().splitlines()[1]) == {"version": 1, **CONTACT._asdict()}


def test_the_contact_log_is_private_and_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(contact_log, "MAX_SIZE", 1000)
    for _ in range(100):
        append_contact(str(tmp_path / "log"), CONTACT)
    kept = {
        path.name: (path.stat().st_size < 1200, path.stat().st_mode & 0o777) for path in tmp_path.iterdir()
    }
    assert kept == dict.fromkeys(["log", "log.1"], (True, 0o600))
    with pytest.raises(TvssError, match="cannot write"):
        append_contact(str(tmp_path / "no" / "log"), CONTACT)

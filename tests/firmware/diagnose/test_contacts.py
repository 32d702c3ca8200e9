import json

import pytest

from support.air import Air, seeded_pki
from tvss.cli.main import main
from tvss.diagnose.figures import spread
from tvss.events import ContactEnded
from tvss.storage import contact_log
from tvss.storage.contact_log import append_contact

DRIVE = [
    ContactEnded(1, 1_800_000_000.0, 2.0, True, 0.010, True),
    ContactEnded(2, 1_800_000_600.0, 0.1, True, None, False),
    ContactEnded(1, 1_800_001_200.0, 4.0, True, 0.030, True),
    ContactEnded(3, 1_800_001_800.0, 3.0, False, None, True),
]


@pytest.fixture
def log(tmp_path):
    for contact in DRIVE:
        append_contact(str(tmp_path / "log"), contact)
    return tmp_path / "log"


def summary(capsys, *words):
    assert main(["contacts", "--json", *map(str, words)]) == 0
    return json.loads(capsys.readouterr().out)


def test_percentiles_are_values_that_were_seen():
    assert spread(range(100, 0, -1)) == {"min": 1, "median": 50, "p95": 95, "max": 100}
    assert set(spread([7]).values()) == {7}
    assert spread([]) is None


def test_a_drive_is_summed_up_as_a_whole_and_by_rsu(log, capsys):
    found = summary(capsys, log)
    assert [found[name] for name in ("contacts", "needed_pc", "got_pc", "list_complete")] == [4, 3, 2, 3]
    assert found["time_to_pc_ms"] == {"min": 10, "median": 10, "p95": 30, "max": 30}
    assert [(rsu["rsu"], rsu["contacts"], rsu["got_pc"]) for rsu in found["rsus"]] == [
        (1, 2, 2),
        (2, 1, 0),
        (3, 1, 0),
    ]
    (log.parent / "config").write_text("config obu\noption contact_log log\n")
    assert main(["contacts", "--config", str(log.parent / "config")]) == 0
    assert "2 of 3 (66.6%) that needed one" in capsys.readouterr().out


def test_what_a_real_vehicle_logs_is_read(tmp_path, capsys):
    pki = seeded_pki()
    rsu, obu = pki.rsu(), pki.obu()
    air = Air(rsu, obu)
    air.run(1)
    air.stations.remove(rsu)
    air.run(3)
    (contact,) = air.events_of(ContactEnded)
    append_contact(str(tmp_path / "log"), contact)
    found = summary(capsys, tmp_path / "log")
    assert (found["got_pc"], found["damaged_lines"]) == (1, 0)
    assert found["contact_seconds"]["max"] == pytest.approx(1, abs=0.05)


def test_the_rotated_half_counts_once(log, capsys, monkeypatch):
    monkeypatch.setattr(contact_log, "MAX_SIZE", 10)
    append_contact(str(log), DRIVE[0])
    assert summary(capsys, log)["contacts"] == summary(capsys, log, f"{log}.1")["contacts"] == 5
    log.unlink()
    assert summary(capsys, log)["contacts"] == 4


def test_torn_impossible_and_newer_lines_are_counted_and_left_out(log, capsys):
    good = log.read_text().splitlines()[0]
    bad = [good.replace("2.0", value) for value in ("NaN", "-1", '"2"', "1e999")] + ["[]", "[" * 5000]
    with log.open("a") as file:
        file.write("\n".join([*bad, '{"version": 2}', "", good[:40]]))
    append_contact(str(log), DRIVE[0])
    found = summary(capsys, log)
    assert (found["contacts"], found["damaged_lines"], found["newer_lines"]) == (5, 7, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_that_has_been_through_windows_reads_the_same(log, capsys, encoding):
    before = summary(capsys, log)
    log.write_bytes(log.read_text().replace("\n", "\r\n").encode(encoding))
    assert summary(capsys, log) == before


def test_each_way_of_having_no_log_is_explained(tmp_path, capsys):
    (tmp_path / "text").write_text("config main\n")
    for words, fault in (
        (["--config", tmp_path / "text"], "the contact log is off"),
        ([tmp_path / "none"], "there is no"),
        ([tmp_path / "text"], "is it a contact log?"),
        ([tmp_path], "cannot read"),
    ):
        assert main(["contacts", *map(str, words)]) == 1
        assert fault in capsys.readouterr().err
    (tmp_path / "empty").touch()
    assert summary(capsys, tmp_path / "empty")["contacts"] == 0

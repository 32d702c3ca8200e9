import json

import pytest

from tvss.events import ContactEnded
from tvss.obu.drive_test import Pass
from tvss.storage.contact_log import append_contact
from tvss_lab.__main__ import main
from tvss_lab.evaluate.figures import one

GOOD = Pass(7, 41.14, -104.82, 1.8e9, 12.0, 38.0, 2.0, 0.05, 0.4, 22_000, True, True)
UNHEARD = GOOD._replace(contact_seconds=None, seconds_to_pc=None, seconds_to_list=None, list_bytes=None)


@pytest.fixture
def drive(tmp_path, capsys):
    def run(*records, flags=("--emulated-passes", "0"), tail=""):
        log = tmp_path / "van.log"
        for number, record in enumerate(records):
            append_contact(str(log), record._replace(began=record.began + number))
        log.write_text(log.read_text() + tail)
        run.status = main(["drive", str(log), "--out", str(tmp_path / "out"), *flags])
        run.said = "".join(capsys.readouterr())
        return run.status or json.loads((tmp_path / "out/drive.json").read_text())

    return run


def test_passes_are_counted_by_speed_heard_or_not_beside_the_papers_and_the_emulated(drive, tmp_path):
    slow = GOOD._replace(speed=11.0, contact_seconds=6.0, list_bytes=5500)
    passes = GOOD, GOOD._replace(seconds_to_list=None, contact_seconds=1.0), UNHEARD, GOOD, slow
    found = drive(*passes, flags=("--emulated-passes", "1"))
    own = {"source": "your drive", "mph": 85}
    assert [one(found["contacts"], **own)[name] for name in ("passes", "unheard", "min", "median")] == [
        4,
        1,
        1,
        2,
    ]
    assert one(found["pcs"], **own)["value"] == 0.75
    assert one(found["lists"], **own, list="mass")["value"] == 0.5
    assert one(found["lists"], source="your drive", mph=25)["list"] == "regular"
    assert one(found["pcs"], source="field", mph=85, system="tvss_tls")["value"] == 0.93
    assert one(found["lists"], source="emulated", mph=85)["passes"] == 1
    assert "75% of 4" in drive.said
    assert "SIMULATED" not in drive.said
    assert "Passes that get the mass list" in (tmp_path / "out/drive.svg").read_text()


def test_what_cannot_be_counted_is_named_and_an_empty_list_makes_no_table(drive):
    good = GOOD._replace(speed=20.0, list_bytes=0, seconds_to_list=None)
    bad = good._replace(finished=False), good._replace(had_token=False), good._replace(speed=None)
    found = drive(
        good, *bad, good._replace(speed=-1.0), UNHEARD._replace(seconds_to_pc=1.0), tail='{"version": 3}'
    )
    assert sorted(found["left_out"].values()) == [1, 1, 1, 1, 2]
    assert (one(found["pcs"])["mph"], one(found["pcs"])["passes"], found["lists"]) == (45, 1, [])


def test_a_log_of_contacts_alone_is_told_what_it_lacks(drive):
    assert drive(ContactEnded(7, 1.8e9, 2.0, True, 0.05, True)) == 1
    assert "set 'drive_test'" in drive.said

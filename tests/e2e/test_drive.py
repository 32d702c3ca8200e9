import json

from support.drives import Drive
from tvss_lab.__main__ import main
from tvss_lab.evaluate.figures import one


def test_a_simulated_drive_through_gpsd_becomes_the_papers_tables(real, capsys):
    drive = Drive(real, entries=1024)

    def wait_for_both(come_into_range):
        assert not drive.obu.client.status()["pseudonym"]
        come_into_range()
        drive.obu.wait_until("a PC and the list", lambda s: s["pseudonym"] and s["pcrl"]["entries"] == 1024)

    drive.go_past(85, lambda come_into_range: None)
    drive.go_past(85, wait_for_both)
    drive.go_past(55, lambda come_into_range: None)
    out = real.folder / "out"
    assert main(["drive", str(drive.log), "--simulated", "--emulated-passes", "0", "--out", str(out)]) == 0
    assert "SIMULATED" in capsys.readouterr().out
    found = json.loads((out / "drive.json").read_text())
    for table in ("pcs", "lists"):
        shares = [one(found[table], source="simulated drive", mph=mph)["value"] for mph in (85, 55)]
        assert shares == [0.5, 0]

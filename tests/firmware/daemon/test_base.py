from types import SimpleNamespace

from support.air import START, seeded_pki
from tvss.config.file import load_settings
from tvss.daemon import base
from tvss.daemon.obu import ObuDaemon
from tvss.storage.identity import load_obu_identity
from tvss.testpki.boxes import write_obu


def test_the_station_is_told_of_a_jump_of_the_clock_and_not_of_time_that_passes(tmp_path, monkeypatch):
    settings = load_settings(write_obu(seeded_pki().enrol_vehicle(8), str(tmp_path), "obu"))
    daemon = ObuDaemon(settings, f"local:{tmp_path}/air", load_obu_identity(settings.main.state_dir))
    steps = []
    monkeypatch.setattr(daemon.station.transmitter, "clock_stepped", steps.append)
    for uptime, clock in ((0, 0), (5, 5), (6, 36), (7, 37), (8, 8)):
        monkeypatch.setattr(base, "time", SimpleNamespace(monotonic=lambda uptime=uptime: uptime))
        monkeypatch.setattr(daemon, "now", lambda clock=clock: START + clock)
        daemon.take_turn()
    daemon.control.close()
    daemon.link.close()
    assert steps == [30, -30]

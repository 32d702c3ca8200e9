import pytest

from support.air import START, seeded_pki
from tvss.config.file import load_settings
from tvss.daemon import base
from tvss.daemon.rsu import RsuDaemon
from tvss.storage.identity import load_rsu_identity
from tvss.testpki.boxes import write_rsu


@pytest.mark.parametrize("step", [0, 30, -30])
def test_a_jump_of_the_clock_moves_no_timer(tmp_path, monkeypatch, step):
    monkeypatch.setattr("sys.setswitchinterval", lambda _: None)
    monkeypatch.setattr("tvss.host.loop.Loop.spawn", lambda *_: None)
    monkeypatch.setattr("tvss.daemon.rsu_lists.StoredLists.tend", lambda _: None)
    settings = load_settings(write_rsu(seeded_pki(), str(tmp_path), "rsu"))
    daemon = RsuDaemon(settings, f"local:{tmp_path}/air", load_rsu_identity(settings.main.state_dir))
    up, beacons = 1000.0, []
    monkeypatch.setattr(base, "uptime", lambda: up)
    daemon.now = lambda: START + up - 1000 + step * (len(beacons) >= 3)
    daemon.transmit = lambda frames: beacons.extend(up for _ in frames)
    while len(beacons) < 6:
        up = max(up, daemon.take_turn())
    daemon.finish()
    assert beacons == pytest.approx([1000 + 0.025 * count for count in range(6)])

"""`tvss-lab provision`, and its boxes through real changes of window."""

import pytest

from support.faults import contents
from tvss.config.file import load_settings
from tvss.errors import TvssError
from tvss.storage.identity import load_obu_identity, load_rsu_identity
from tvss_lab.__main__ import main
from tvss_lab.harness.boxes import Box, wait_for


def test_provisioned_boxes_run_after_a_move_and_change_pseudonym_with_the_window(tmp_path):
    assert main(["provision", str(tmp_path / "made"), "--window", "2", "--tokens", "300"]) == 0
    folder, link = (tmp_path / "made").rename(tmp_path / "moved"), f"local:{tmp_path / 'air'}"
    with Box("rsu", folder / "rsu0.conf", link) as rsu, Box("obu", folder / "obu0.conf", link) as obu:
        rsu.start()
        first = obu.start().wait_until("a PC", lambda s: s["pseudonym"])["pseudonym"]
        obu.wait_until("the next", lambda s: s["pseudonym"] and s["pseudonym"]["id"] != first["id"])
        wait_for("erasure", lambda: load_obu_identity(str(folder / "obu0")).ratchet.window > first["window"])
        with pytest.raises(TvssError, match="running already"):
            rsu.start()


def test_provision_overwrites_no_key(tmp_path, capsys):
    words = ["provision", str(tmp_path), "--tokens", "1"]
    assert main([*words, "--rsus", "0"]) == 0
    before = contents(tmp_path)
    assert (main(words), main([*words, "--vehicles", "-1"]), contents(tmp_path)) == (1, 1, before)
    assert "keys are never overwritten" in capsys.readouterr().err


def test_provision_puts_every_box_at_the_place_given_or_names_what_is_wrong_with_it(tmp_path, capsys):
    words = ["provision", str(tmp_path), "--tokens", "1", "--latitude", "48.1"]
    assert (main(words), main([*words, "--longitude", "181"]), contents(tmp_path)) == (1, 1, {})
    assert ["both" in line for line in capsys.readouterr().err.splitlines()] == [True, False]
    assert main([*words, "--longitude", "-11.5"]) == 0
    vehicle = load_settings(str(tmp_path / "obu0.conf")).position
    rsu = load_rsu_identity(str(tmp_path / "rsu0")).certificate
    assert (vehicle.latitude, vehicle.longitude) == rsu.position.degrees == (48.1, -11.5)


def test_provision_gives_each_rsu_its_own_place_and_puts_the_vehicles_by_the_first(tmp_path, capsys):
    words = ["provision", str(tmp_path), "--tokens", "1", "--rsu-at", "-33.9", "151.2", "--rsu-at", "1"]
    assert (main([*words, "181"]), main([*words, "2", "--rsus", "3"]), contents(tmp_path)) == (1, 1, {})
    assert ["--rsu-at" in line for line in capsys.readouterr().err.splitlines()] == [True, True]
    assert main([*words[:-1], "41.14,", "-104.82"]) == 0
    poles = [load_rsu_identity(str(tmp_path / f"rsu{n}")).certificate.position.degrees for n in range(2)]
    assert poles == [(-33.9, 151.2), (41.14, -104.82)]
    assert load_settings(str(tmp_path / "obu0.conf")).position.latitude == -33.9

import os
from itertools import islice

import pytest

from tvss.cli.main import main
from tvss.config.file import parse_settings
from tvss.diagnose.config_check import Stops, find_faults
from tvss.diagnose.doctor import examine
from tvss.radio import sysfs

PIN = "5a" * 32
BACKEND = "config rsu\no backend_url https://backend.example:8441\n"


@pytest.fixture
def faults(tmp_path, monkeypatch):
    """Of a config that the services of `installed` read."""
    monkeypatch.setattr(sysfs, "phy_numbers", dict)

    def faults(text, role="", installed=("rsu",)):
        (tmp_path / "etc/init.d").mkdir(parents=True, exist_ok=True)
        for name in installed:
            (tmp_path / f"etc/init.d/tvss-{name}").touch()
        paths = "config main main\no state_dir ../tvss\no control_socket ../../run/tvss/control.sock\n"
        settings = parse_settings((paths + text).encode(), f"{tmp_path}/etc/config/tvss")
        return list(find_faults(settings, role))

    return faults


@pytest.mark.parametrize(
    ("text", "section", "stops", "words"),
    [
        (f"{BACKEND}o backend_pin {PIN[1:]}", "rsu", Stops.DAEMON, "not 63 characters"),
        (BACKEND, "rsu", Stops.DAEMON, "'backend_pin' must be"),
        (f"config rsu\no backend_url https://b:84411\no backend_pin {PIN}", "rsu", Stops.DAEMON, "65535"),
        (f"{BACKEND}o backend_pin {PIN}\no backend_proxy https://p:1", "rsu", Stops.DAEMON, "http://"),
        ("config rsu\no backend_proxy https://p:1", "rsu", Stops.NOTHING, "'backend_proxy' must be"),
        ("config rsu\no backend_pin 12", "rsu", Stops.NOTHING, "'backend_pin' must be"),
        ("config message_radio\no interface ocb0", "message_radio", Stops.SERVICE, "both cards"),
        ("config message_radio\no phy phy0", "message_radio", Stops.PART, "a card of its own"),
        ("config message_radio\no phy phy1\no frequency 5895", "message_radio", Stops.PART, "overlaps"),
        ("config message_radio\no rate 5", "message_radio", Stops.NOTHING, "no rate of 5"),
        ("o role obu", "main", Stops.SERVICE, "tvss-obu is not installed"),
        ("o enabled 1", "radio", Stops.SERVICE, "no country"),
        ("config obu\no drive_test_rsus 41.14,-104.82", "obu", Stops.NOTHING, "NUMBER@"),
        ("config obu\no drive_test 1\no drive_test_rsus 41.14,-104.82", "obu", Stops.DAEMON, "NUMBER@"),
        ("config radio\no rate 5", "radio", Stops.SERVICE, "use one of 3, 4.5, 6"),
        ("config gateway\no listen 1516", "gateway", Stops.NOTHING, "HOST:PORT"),
        ("config gateway\no enabled 1\no listen 127.0.0.1:516", "gateway", Stops.PART, "only root"),
        ("o control_socket /var/run/tvss.sock", "main", Stops.SERVICE, "may not write there"),
        ("o control_socket /etc/passwd", "main", Stops.SERVICE, "in use as something else"),
        ("o state_dir /etc", "main", Stops.PART, "may not write there"),
        ("o state_dir /usr/tvss", "main", Stops.PART, "may not write there"),
        ("o state_dir /etc/passwd/tvss", "main", Stops.PART, "is not a folder"),
        ("o state_dir /proc/tvss", "main", Stops.PART, "holds no files"),
        ("config obu\no contact_log /etc", "obu", Stops.PART, "is a folder"),
    ],
)
def test_a_fault_has_its_section_its_cause_and_what_it_stops(faults, text, section, stops, words):
    (fault,) = faults(text)
    assert fault[:2] == (section, stops)
    assert words in fault.cause


def test_a_sound_config_has_none(faults, tmp_path):
    (tmp_path / "open").mkdir()
    os.chmod(tmp_path / "open", 0o777)
    more = "config radio\no country DE\nconfig message_radio\no phy phy1\nconfig gateway\no enabled 1"
    assert faults(f"o enabled 1\no control_socket ../../open/s\n{BACKEND}o backend_pin {PIN}\n{more}") == []


def test_with_both_roles_installed_one_must_be_chosen(faults):
    (fault,) = faults("", installed=("rsu", "obu"))
    assert "choose one" in fault.cause
    assert faults("o role obu") == []


def test_a_card_that_the_machine_lacks_is_a_fault_once_the_box_is_switched_on(faults, monkeypatch):
    monkeypatch.setattr(sysfs, "phy_numbers", lambda: {"phy3": 3})
    assert faults("") == []
    (fault,) = faults("o enabled 1\nconfig radio\no country DE")
    assert fault.cause == "there is no radio phy0; set phy to one of phy3"


def test_the_other_roles_section_stops_nothing(faults):
    assert [fault.stops for fault in faults(BACKEND, role="obu")] == [Stops.NOTHING]


def test_a_config_that_no_service_reads_may_use_any_folder(real):
    box = real.rsu(extra="\nconfig radio\n option country DE\n")
    assert main(["rsu", "--check", "--config", str(box.config)]) == 0


def test_the_daemon_and_its_check_refuse_what_the_page_does(real, capsys):
    box = real.obu(extra="\nconfig obu\n option drive_test 1\n option drive_test_rsus 41.14,-104.82\n")
    for flags in (["--check"], ["--interface", real.link]):
        assert main(["obu", "--config", str(box.config), *flags]) == 1
        assert "'drive_test_rsus' has '41.14,-104.82'" in "".join(capsys.readouterr())


def test_the_doctor_names_a_package_that_an_upgrade_left_behind(tmp_path):
    def cures(**versions):
        for name, version in versions.items():
            (info / f"{name.replace('_', '-')}.control").write_text(f"Package: {name}\nVersion: {version}\n")
        return [found.cure for found in islice(examine(str(config), None), 2) if found.check == "packages"]

    config, info = tmp_path / "etc/config/tvss", tmp_path / "usr/lib/opkg/info"
    for folder in (config.parent, info):
        folder.mkdir(parents=True)
    config.write_text("config main\no state_dir state\no control_socket s")
    assert cures(tvss="0.3.0-r1", tvss_rsu="0.3.0-r1", luci_app_tvss="0.3.0-r1") == []
    assert cures(tvss="0.3.0-r2", tvss_rsu="0.3.0-r2") == ["run `opkg upgrade luci-app-tvss`"]

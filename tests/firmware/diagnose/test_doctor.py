import json
import os
import socket
import threading
import time
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from types import SimpleNamespace

import pytest

from support.air import Air
from support.daemons import DAY, calm_window
from tvss import radio
from tvss.cli.main import main
from tvss.diagnose import links, probes
from tvss.host.interface import Interface
from tvss.obu.machine import Obu
from tvss.radio import sysfs
from tvss.testpki.boxes import write_obu
from tvss.testpki.pki import TEST_PLACE, VALIDITY, ThrowawayPki
from tvss_lab.harness.boxes import wait_for


@pytest.fixture
def doctor(capsys):
    def run(config, *flags):
        """The failures, as {check: text}."""
        status = main(["doctor", "--json", "--config", str(config), *flags])
        report = json.loads(capsys.readouterr().out)
        run.details = {check["check"]: check["detail"] for check in report["checks"]}
        failed = {c["check"]: f"{c['detail']}; {c['cure']}" for c in report["checks"] if not c["ok"]}
        run.warnings = {check["check"]: check["warning"] for check in report["checks"] if check["warning"]}
        assert (status, report["ok"]) == ((1, False) if failed else (0, True))
        assert all(check["ok"] == (check["cure"] is None) for check in report["checks"])
        return failed

    return run


@pytest.fixture
def stopped(doctor):
    """The failures of a box that is on no radio, apart from its daemon not running."""

    def run(config):
        failed = doctor(config, "--interface", "local:air")
        assert "service tvss-" in failed.pop("daemon")
        return failed

    return run


def vehicle(folder, enrolled=0, tokens=100, first_window=0):
    pki = ThrowawayPki(time.time() + enrolled, calm_window())
    now = pki.anchor.window(time.time())
    return Path(write_obu(pki.enrol_vehicle(tokens, max(pki.window, now + first_window)), str(folder), "obu"))


@pytest.fixture
def gpsd(real):
    """Gives the config of a vehicle whose gpsd has this mode of fix, and a time this far ahead."""
    server = real.enter_context(socket.create_server(("127.0.0.1", 0)))

    def serve(mode, ahead):
        with suppress(OSError), server.accept()[0] as client:
            while True:
                moment = datetime.fromtimestamp(time.time() + ahead, timezone.utc).isoformat()
                fix = {"class": "TPV", "mode": mode, "lat": 48.1, "lon": 11.5, "time": moment[:23] + "Z"}
                client.sendall(json.dumps(fix).encode() + b"\n")
                time.sleep(0.05)

    def start(mode=3, ahead=0):
        config = vehicle(real.folder)
        main_section = config.read_text().partition("config position")[0]
        config.write_text(f"{main_section}config position\noption gpsd_port {server.getsockname()[1]}\n")
        if mode is None:
            server.close()
        else:
            threading.Thread(target=serve, args=(mode, ahead), daemon=True).start()
        return config

    return start


def test_a_fresh_install_is_told_each_thing_that_it_lacks(doctor, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sysfs, "phy_numbers", dict)
    config = tmp_path / "tvss"
    config.write_text("config main\noption role rsu\noption state_dir state\noption control_socket sock\n")
    failed = doctor(config)
    assert list(failed) == ["enabled", "country", "driver", "certificate", "daemon"]
    assert "run `tvss enrol`" in failed["certificate"]
    assert main(["doctor", "--config", str(config)]) == 1
    text = capsys.readouterr().out
    assert (text.count("FAIL "), text.count("WARN  backend"), text.count(" cure ")) == (5, 1, 6)
    assert list(tmp_path.iterdir()) == [config]


def test_a_bad_config_is_a_finding_too(doctor, tmp_path):
    (tmp_path / "tvss").write_text("config radio\noption frequncy 5890\n")
    assert "line 2: unknown radio option" in doctor(tmp_path / "tvss")["config"]


def test_a_link_that_is_used_as_it_is_must_be_there(doctor, tmp_path):
    config = vehicle(tmp_path)
    assert "interface" not in doctor(config, "--interface", "lo")
    assert "there is no interface" in doctor(config, "--interface", "no-such-link")["interface"]


def test_running_boxes_pass_and_a_stopped_one_lacks_only_its_daemon(real, doctor, stopped):
    rsu, obu = real.rsu().start(), real.obu().start()
    obu.wait_until("a PC", lambda status: status["ready"])
    assert doctor(rsu.config) == doctor(obu.config) == {}
    assert doctor.details["pseudonym"].startswith("held for now")
    for box in (rsu, obu):
        box.stop()
        assert stopped(box.config) == {}


def test_a_vehicle_that_finds_its_own_pc_listed_is_told(real, doctor):
    wallet = real.pki.enrol_vehicle(100)
    rsu, obu = real.pki.rsu(), Obu(wallet)
    obu.set_position(TEST_PLACE)
    Air(rsu, obu, now=time.time()).run(1)
    real.rsu(pcrl=real.pki.pcrl(pseudonyms=wallet.pseudonyms.values())).start()
    box = real.obu(wallet=wallet).start()
    box.wait_until("the list", lambda status: "revocation" in status["problems"] and not status["ready"])
    wait_for("the stored word", lambda: list(real.folder.rglob("revoked-by")))
    assert "listed as revoked" in doctor(box.config)["revocation"]


def test_an_rsu_that_has_never_reached_its_backend_is_told_once_and_has_a_stale_tbl(real, doctor):
    closed = real.enter_context(socket.socket())
    closed.bind(("127.0.0.1", 0))
    url = f"https://127.0.0.1:{closed.getsockname()[1]}"
    rsu = real.rsu(extra=f"config rsu\noption backend_url {url}\noption backend_pin {'0' * 64}\n").start()
    rsu.wait_until("the fault", lambda status: status["problems"])
    assert list(doctor(rsu.config)) == ["backend", "tbl"]


@pytest.mark.parametrize(("flag", "blocks", "fault"), [(os.ST_RDONLY, 999, "read-only"), (0, 9, "free some")])
def test_a_disk_that_cannot_be_written_is_named(stopped, tmp_path, monkeypatch, flag, blocks, fault):
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=flag, f_bavail=blocks, f_frsize=4096))
    assert fault in stopped(vehicle(tmp_path))["storage"]


def test_a_problem_that_only_the_daemon_knows_is_passed_on(real, doctor):
    rsu, obu = real.rsu().start(), real.obu(extra="config obu\noption contact_log no/such/log\n").start()
    obu.wait_until("a PC", lambda status: status["ready"])
    rsu.stop()
    obu.wait_until("the fault", lambda status: status["problems"])
    assert "contact log: cannot write" in doctor(obu.config)["daemon"]


@pytest.mark.parametrize(
    ("box", "faults"),
    [
        ({"tokens": 0}, {"tokens": "none for now"}),
        ({"first_window": 2}, {"tokens": "none for now"}),
        ({"tokens": 1}, {"tokens": "1 in a row"}),
        ({"enrolled": 9 * DAY - VALIDITY}, {"certificate": "expires in 9 days"}),
        ({"enrolled": -DAY - VALIDITY}, {"certificate": "expired at"}),
        (
            {"enrolled": 3 * DAY},
            {"clock": "already seen", "certificate": "set the clock", "tokens": "the clock"},
        ),
    ],
)
def test_credentials_that_are_out_or_running_out_are_named(stopped, tmp_path, box, faults):
    failed = stopped(vehicle(tmp_path, **box))
    assert failed.keys() == faults.keys()
    assert all(text in failed[check] for check, text in faults.items())


@pytest.mark.parametrize(("pattern", "check"), [("identity", "certificate"), ("tokens/*", "tokens")])
def test_a_damaged_file_is_named_and_left_where_it_is(stopped, tmp_path, pattern, check):
    config = vehicle(tmp_path)
    file = min((tmp_path / "obu").glob(pattern))
    file.write_bytes(file.read_bytes()[:-1])
    before = sorted(tmp_path.rglob("*"))
    assert f"{file} is damaged" in stopped(config)[check]
    assert sorted(tmp_path.rglob("*")) == before


def test_an_identity_of_the_other_role_is_named(stopped, tmp_path):
    config = vehicle(tmp_path)
    config.write_text(config.read_text().replace("role 'obu'", "role 'rsu'"))
    assert "enrolled as obu, but its role is rsu" in stopped(config)["certificate"]


def test_gpsd_vouches_for_position_and_clock(stopped, doctor, gpsd, monkeypatch):
    monkeypatch.setattr(probes, "GPSD_TIMEOUT", 60)
    assert stopped(gpsd()) == {}
    assert "48.10000, 11.50000" in doctor.details["position"]
    assert "GNSS agrees" in doctor.details["clock"]


def test_a_clock_that_gnss_contradicts_is_named(stopped, gpsd, monkeypatch):
    monkeypatch.setattr(probes, "GPSD_TIMEOUT", 60)
    assert "10 minutes behind GNSS; get gpsd a fix" in stopped(gpsd(ahead=600))["clock"]


@pytest.mark.parametrize(("mode", "cure"), [(None, "start gpsd"), (1, "view of the sky")])
def test_no_gpsd_and_no_fix_have_their_own_cures(stopped, gpsd, monkeypatch, mode, cure):
    monkeypatch.setattr(probes, "GPSD_TIMEOUT", 1)
    assert cure in stopped(gpsd(mode))["position"]


@pytest.fixture
def sound_cards(monkeypatch):
    """Each card is as configured. Its interface has the MTU in the dictionary, or 1500."""
    mtus = {}
    monkeypatch.setattr(radio, "diagnose", lambda card: [])
    monkeypatch.setattr(radio, "diagnose_second", lambda first, second: [])
    monkeypatch.setattr(
        links, "read_interface", lambda name: Interface(name, 1, mtus.get(name, 1500), True, "")
    )
    return mtus


def configured(folder, text):
    config = vehicle(folder)
    config.write_text(config.read_text() + text)
    return config


@pytest.mark.parametrize(
    ("name", "check"), [("ocb0", "interface"), ("ocb1", "message radio"), ("lo", "interface")]
)
def test_a_link_that_cannot_carry_our_frames_fails(doctor, tmp_path, sound_cards, name, check):
    sound_cards[name] = 1280
    config = configured(tmp_path, "config message_radio\noption phy phy1\n")
    assert "MTU of 1280" in doctor(config, *(["--interface", name] if name == "lo" else []))[check]


@pytest.mark.parametrize(
    ("text", "check"),
    [
        ("config radio\noption country DE\noption congestion off\n", "congestion"),
        ("config obu\noption drive_test 1\n", "travel record"),
    ],
)
def test_a_doubtful_choice_is_a_warning_and_no_failure(doctor, tmp_path, sound_cards, text, check):
    assert check not in doctor(configured(tmp_path, text))
    assert list(doctor.warnings) == [check]


def test_a_small_receive_buffer_is_a_warning():
    (found,) = links.check_buffers({"links": [{"interface": "ocb0", "receive_buffer": 212_992}]})
    assert found.ok
    assert "rmem_max" in found.cure

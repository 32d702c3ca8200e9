import itertools
import json
import signal

import pytest

from tvss.cli.main import main
from tvss.diagnose import trial
from tvss.host.link import LocalLink, ethernet_header

SHORT = ("--exchanges", "20", "--downloads", "2", "--list-entries", "500")


@pytest.fixture
def selftest(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(trial, "EXCHANGE_TIMEOUT", 60)

    def run(*flags, other="air"):
        links = (f"local:{tmp_path}/air", f"local:{tmp_path}/{other}")
        status = main(["selftest", "--config", "/dev/null", "--as-is", "--json", *links, *SHORT, *flags])
        result = json.loads(capsys.readouterr().out)
        assert status == (0 if result["ok"] else 1)
        return result

    return run


def lose(monkeypatch, role, every):
    """Returns the list that the frames which are lost go into."""
    transmit, count, lost = LocalLink._transmit, itertools.count(1), []

    def lossy(link, frame):
        if frame.startswith(ethernet_header(role)) and next(count) % every == 0:
            lost.append(frame)
        else:
            transmit(link, frame)

    monkeypatch.setattr(LocalLink, "_transmit", lossy)
    return lost


def test_a_sound_link_passes_and_nothing_is_left_behind(selftest, tmp_path):
    handler = signal.getsignal(signal.SIGTERM)
    result = selftest()
    assert (result["ok"], result["exchanges"], result["downloads"]) == (True, 20, 2)
    assert result["obu_to_rsu"]["sent"] >= 22
    assert (result["obu_to_rsu"]["lost"], result["foreign_frames"]) == (0, 0)
    assert 0 < result["latency_ms"]["min"] <= result["latency_ms"]["max"]
    mean_ms = (result["list_ms"]["min"] + result["list_ms"]["max"]) / 2
    assert result["goodput_mbit"] == pytest.approx(8 * result["list_bytes"] / mean_ms / 1000, abs=0.002)
    assert list((tmp_path / "air").iterdir()) == []
    assert signal.getsignal(signal.SIGTERM) == handler


def test_the_eus_limits_hold_as_the_config_says_unless_lifted_for_a_cable(selftest, tmp_path):
    config = tmp_path / "eu.conf"
    config.write_text("config radio\noption country DE\noption congestion auto\n")
    few = ("--config", str(config), "--exchanges", "2", "--downloads", "1")
    limited, flat_out = selftest(*few), selftest(*few, "--congestion", "off")
    assert [(each["ok"], each["congestion"]) for each in (limited, flat_out)] == [
        (True, "etsi"),
        (True, "off"),
    ]
    assert limited["list_ms"]["min"] > 50  # an index and three pieces, each 25 ms after the last


def test_each_lost_frame_is_counted_in_its_own_direction(selftest, monkeypatch):
    lost = lose(monkeypatch, "obu", every=4)
    result = selftest()
    assert result["exchanges"] == 20
    assert len(lost) - 1 <= result["obu_to_rsu"]["lost"] <= len(lost)  # the warm-up is not counted
    assert [fault.partition(";")[0] for fault in result["faults"]] == [
        "more than 10% of frames were lost from OBU to RSU"
    ]
    assert selftest("--max-loss", "40")["ok"]


def test_links_that_do_not_hear_each_other_are_named(selftest, monkeypatch):
    monkeypatch.setattr(trial, "EXCHANGE_TIMEOUT", 0.5)
    result = selftest(other="elsewhere")
    assert (result["exchanges"], result["latency_ms"]) == (0, None)
    assert "elsewhere heard none of the" in result["faults"][0]


def test_no_radio_is_taken_from_a_running_daemon(real, capsys):
    rsu = real.rsu().start()
    assert main(["selftest", "phy0", "phy1", "--keep-regulatory", "--config", str(rsu.config)]) == 1
    assert "run `service tvss-rsu stop` first" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        ("phy0 phy1", "it needs a country"),
        ("--as-is lo lo", "named twice"),
        ("--as-is lo no-such-link", "there is no interface 'no-such-link'"),
        ("--as-is a b --frequency 5900", "would ignore --frequency"),
        ("--as-is a b --list-entries 70000", "--list-entries must be from 1 to 65535"),
        ("--as-is a b --rate 0", "--rate must be"),
        ("--as-is a b --max-loss nan", "--max-loss must be"),
    ],
)
def test_a_bad_request_gets_one_line_and_sends_nothing(capsys, words, fault):
    assert main(["selftest", "--config", "/dev/null", *words.split()]) == 1
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert fault in error

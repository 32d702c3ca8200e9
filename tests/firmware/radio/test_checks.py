"""The faults that simulated radios cannot show, and the settings that never reach a radio."""

import pytest

from tvss.cli.main import main
from tvss.config.file import load_settings
from tvss.config.settings import RadioSettings
from tvss.radio import checks, diagnose, diagnose_second, nl80211
from tvss.radio.model import Channel, Phy, RadioState

DEFAULTS = RadioSettings()
OPEN = Channel(band=1, enabled=True, listen_only=False, barred_widths=(), max_power=20)
PATCHED = Phy("phy0", 0, "ath9k", True, (5, 10, 20), {5825: OPEN, 5890: OPEN})
JOINED = RadioState("ocb0", "phy0", "ath9k", "DE", True, True, 5890, 10, 6.0, 15, False)


def faults(findings):
    return {finding.check: str(finding) for finding in findings if not finding.ok}


def test_a_patched_card_that_is_set_up_passes_every_check():
    findings = [
        *checks.check_settings(DEFAULTS),
        *checks.check_hardware(DEFAULTS, PATCHED),
        *checks.check_regulation(DEFAULTS, PATCHED, "DE"),
        *checks.check_free(DEFAULTS, [JOINED]),
        *checks.check_in_force(DEFAULTS, JOINED),
    ]
    assert faults(findings) == {}
    assert {"driver", "ocb", "width support", "country", "channel", "width", "rate"} <= {
        finding.check for finding in findings
    }


@pytest.mark.parametrize(
    ("change", "check", "words"),
    [
        ({"channels": {5825: OPEN}}, "channel", "no channel at 5890 MHz; ath9k gets the 5.9 GHz channels"),
        ({"has_ocb": False, "driver": "iwlwifi"}, "ocb", "phy0 (iwlwifi) has no OCB mode; use a card"),
        ({"widths": (20,)}, "width support", "no 10 MHz channels; use a card"),
    ],
)
def test_what_a_card_lacks_is_named_with_its_cure(change, check, words):
    found = faults(checks.check_hardware(DEFAULTS, PATCHED._replace(**change)))
    assert list(found) == [check]
    assert words in found[check]


def test_another_country_in_force_is_a_fault_only_if_one_is_set():
    assert faults(checks.check_regulation(DEFAULTS, PATCHED, "FR")) == {}
    found = faults(checks.check_regulation(DEFAULTS._replace(country="DE"), PATCHED, "FR"))
    assert "is FR, not DE" in found["country"]


def test_a_rate_that_another_program_set_is_unknown():
    assert (
        "is unknown, not 6 Mbit/s"
        in faults(checks.check_in_force(DEFAULTS, JOINED._replace(rate=None)))["rate"]
    )


@pytest.mark.parametrize(("width", "rate", "nominal"), [(10, 6, 12), (10, 4.5, 9), (5, 1.5, 6), (20, 54, 54)])
def test_the_kernel_knows_a_rate_by_its_20_mhz_name(width, rate, nominal):
    settings = DEFAULTS._replace(width=width, rate=rate)
    assert faults(checks.check_settings(settings)) == {}
    assert checks.nominal_rate(settings) == nominal


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--rate=54", "use one of 3, 4.5, 6, 9, 12, 18, 24, 27"),
        ("--rate=nan", "no rate of nan"),
        ("--width=0", "use 5, 10 or 20"),
        ("--txpower=-1", "use 0 to 33"),
        ("--country=Germany", "use two letters"),
        ("--interface=../lo", "cannot name an interface"),
        ("--interface=all", "cannot name an interface"),
        ("--interface=ocb%d", "cannot name an interface"),
        ("--interface=", "cannot name an interface"),
        ("--interface=sixteen-letters-", "cannot name an interface"),
    ],
)
def test_a_bad_flag_gives_one_line_before_any_radio_is_touched(flag, words, tmp_path, capsys):
    (tmp_path / "tvss").write_text("config radio\n\toption phy 'absent'\n")
    assert main(["radio", "up", "--config", str(tmp_path / "tvss"), flag]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_diagnosis_stops_at_a_missing_radio():
    (finding,) = diagnose(DEFAULTS._replace(phy="absent"))
    assert (finding.check, finding.ok) == ("driver", False)


def test_channels_are_read_from_the_kernels_nested_attributes():
    # Band 1 with one channel, flagged as nested: 5890 MHz, no 20 MHz, 2000 mBm.
    bands = bytes.fromhex("20000180 1c000180 18000080 08000100 02170000 04001000 08000600 d0070000")
    assert nl80211.parse_channels(bands) == {5890: OPEN._replace(barred_widths=(20,))}


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ("option interface ocb1", "needs a card of its own"),
        ("option phy phy0", "needs a card of its own"),
        ("option phy phy1\noption interface ocb0", "both name the interface ocb0"),
        ("option phy phy1\noption country FR", "a box has one country"),
        ("option phy phy1\noption width 20", "overlaps that of radio"),
    ],
)
def test_a_second_card_that_would_disturb_the_first_is_refused(tmp_path, capsys, options, fault):
    config = tmp_path / "config"
    config.write_text(f"config radio\noption country DE\nconfig message_radio\n{options}\n")
    assert main(["radio", "up", "--config", str(config)]) == 1
    assert fault in capsys.readouterr().err
    settings = load_settings(str(config))
    assert fault in faults(diagnose_second(settings.radio, settings.second_radio))["settings"]

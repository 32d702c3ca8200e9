import argparse

import pytest

from tvss.cli.options import add_config
from tvss.config.file import dump_settings, load_settings
from tvss.config.settings import CHOICES, RANGES, Settings
from tvss.errors import TvssError

SECTION_OF = {name: kind for kind, section in Settings._field_defaults.items() for name in section._fields}


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "tvss.conf"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_settings(str(path))

    return load


def test_an_empty_file_and_empty_options_give_the_defaults(load):
    for text in ("", "config radio\noption width ''\noption phy ' '\noption country"):
        settings = load(text)
        assert settings == Settings(settings.path)


@pytest.mark.parametrize("header", ["config main", "config tvss", "config tvss 'main'", "config main box"])
def test_the_main_section_may_be_of_either_type_and_named_or_not(load, header):
    assert load(f"{header}\noption role obu").main.role == "obu"


@pytest.mark.parametrize("word", ["1", "on", "true", "yes", "enabled", "True"])
def test_every_spelling_of_true(load, word):
    assert load(f"config main\noption enabled {word}").main.enabled is True


@pytest.mark.parametrize("word", ["0", "off", "false", "no", "disabled", "NO"])
def test_every_spelling_of_false(load, word):
    assert load(f"config main\noption enabled {word}").main.enabled is False


def test_values_take_the_type_of_their_option(load):
    radio = load("config radio\noption rate 4.5\nconfig radio\noption width 20\noption country de").radio
    assert (radio.rate, radio.width, radio.country) == (4.5, 20, "DE")


def test_relative_paths_start_from_the_config_file(load, tmp_path, monkeypatch):
    load("config main\no state_dir state\no control_socket /run/s\nconfig obu\no contact_log ./log/c")
    monkeypatch.chdir(tmp_path.parent)
    settings = load_settings(f"{tmp_path.name}/tvss.conf")
    assert settings.main.state_dir == str(tmp_path / "state")
    assert settings.main.control_socket == "/run/s"
    assert settings.obu.contact_log == str(tmp_path / "log/c")


def test_coordinates_alone_mean_a_fixed_position(load):
    position = load("config position\noption latitude 0\noption longitude -1.5").position
    assert (position.source, position.latitude, position.longitude) == ("fixed", 0, -1.5)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("config raido", 1, "did you mean 'radio'"),
        ("config wireless", 1, "use one of main, radio"),
        ("config radio\noption frequncy 5890", 2, "did you mean 'frequency'"),
        ("config radio\noption Country DE", 2, "did you mean 'country'"),
        ("config main\noption country DE", 2, "belongs under 'config radio'"),
        ("config main\noption enabled maybe", 2, "one of 1, on"),
        ("config main\noption role car", 2, "one of rsu, obu, not 'car'"),
        ("config radio\noption txpower 15dBm", 2, "whole number"),
        ("config radio\noption txpower 1_5", 2, "whole number"),
        ("config radio\noption country Germany", 2, "two-letter"),
        ("config radio\noption interface ../eth0", 2, "interface name"),
        ("config radio\nlist phy phy0", 2, "not 'list'"),
        ("config radio\noption phy \u2018phy0\u2019", 2, "straight quotes"),
        ("config radio\noption phy 'phy0\n# it's", 2, "quote missing"),
        ("config radio\no width 10\nconfig radio\no width 20", 4, "another value on line 2"),
        ("config rsu\noption backend_url example.org", 2, "a URL"),
        ("config position\noption latitude 48,1", 2, "with a point"),
        ("config position\noption latitude nan", 2, "a number"),
        ("config position\noption source fixed", 2, "needs 'latitude' and 'longitude'"),
        ("config position\noption latitude 1", 2, "needs 'longitude'"),
        ("config position\no latitude 1\no longitude 2\no source gpsd", 4, "would ignore the coordinates"),
        (b"config main\noption state_dir caf\xe9", 2, "UTF-8"),
    ],
)
def test_a_fault_is_one_line_with_file_line_and_cause(load, tmp_path, text, line, cause):
    with pytest.raises(TvssError, match=cause) as fault:
        load(text)
    assert str(fault.value).startswith(f"{tmp_path}/tvss.conf, line {line}: ")
    assert str(fault.value).isprintable()


@pytest.mark.parametrize("name", RANGES)
def test_a_value_just_outside_its_range_is_refused(load, name):
    low, high = RANGES[name]
    for value in (low - 1, high + 1):
        with pytest.raises(TvssError, match=f"'{name}' must be from {low} to {high}"):
            load(f"config {SECTION_OF[name]}\noption {name} {value}")


def test_every_limit_belongs_to_an_option():
    assert {*RANGES, *CHOICES} <= set(SECTION_OF)


@pytest.mark.parametrize("before", ["option backend_url ", "", "option backend_proxy=", "config rsu "])
def test_a_password_in_a_bad_line_is_not_repeated(load, before):
    with pytest.raises(TvssError) as fault:
        load(f"config rsu\n{before}ftp://me:hunter2@example.org")
    assert "hunter2" not in str(fault.value)


def test_an_unreadable_file_is_named(tmp_path):
    with pytest.raises(TvssError, match=r"cannot read the config .*absent: No such file"):
        load_settings(str(tmp_path / "absent"))


def test_a_dump_holds_only_what_differs_and_reads_back(load):
    settings = load(
        'config main\no enabled yes\no state_dir "/it\'s #1"\nconfig radio\no width 10\n'
        "config position\no latitude 0.00001\no longitude -179.123456789"
    )
    text = dump_settings(settings)
    assert "radio" not in text
    assert load(text) == settings
    assert dump_settings(Settings("")) == ""


def test_the_config_flag_defaults_to_openwrts_place():
    parser = argparse.ArgumentParser()
    add_config(parser)
    assert parser.parse_args([]).config == "/etc/config/tvss"

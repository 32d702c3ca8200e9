import pytest

from tvss.config.file import parse_settings
from tvss.config.online import address_to_serve, online_rsus
from tvss.diagnose.config_check import Stops, find_faults


def settings(section, option, value, more=""):
    return parse_settings(f"{more}config {section}\n option {option} '{value}'\n".encode(), "tvss.conf")


def test_addresses_are_read_as_people_list_them():
    typed = "Depot.Example:8443, 10.0.0.1:443\t[2001:DB8::1]:1 depot.example:8443 vpn.:9".replace("\t", "  ")
    found = [str(each) for each in online_rsus(settings("obu", "online_rsus", typed))]
    assert found == ["depot.example:8443", "10.0.0.1:443", "[2001:db8::1]:1", "vpn.:9"]
    assert address_to_serve(settings("rsu", "serve", "[::]:8443")) == ("::", 8443)


@pytest.mark.parametrize(
    ("role", "option", "value", "cause"),
    [
        ("rsu", "serve", "8443", "write HOST:PORT"),
        ("rsu", "serve", ":8443", "0.0.0.0:8443"),
        ("rsu", "serve", "0.0.0.0:84430", "from 1 to 65535"),
        ("rsu", "serve", "depot.example:8443", "give an IP address"),
        ("obu", "online_rsus", "https://depot.example:8443", "write HOST:PORT"),
        ("obu", "online_rsus", "depot.example", "write HOST:PORT"),
        ("obu", "online_rsus", "2001:db8::1:8443", "[brackets]"),
        ("obu", "online_rsus", " ".join(f"rsu{n}:1" for n in range(17)), "keep the nearest 16"),
    ],
)
def test_a_bad_address_stops_the_daemon_with_its_cause(role, option, value, cause):
    [fault] = find_faults(settings(role, option, value), role, Stops.DAEMON)
    assert f"'{option}'" in fault.cause
    assert cause in fault.cause


@pytest.mark.parametrize(
    ("role", "serve", "faults"), [("rsu", "[::]:8443", 0), ("rsu", "", 1), ("obu", "[::]:8443", 1)]
)
def test_only_an_online_rsu_may_do_without_a_card_and_a_country(role, serve, faults):
    box = f"config main\n option enabled 1\n option role {role}\nconfig radio\n option interface none\n"
    assert len(list(find_faults(settings("rsu", "serve", serve, box), role))) == faults

import pytest

from tvss.config.file import parse_settings
from tvss.config.settings import obeys_etsi_limits


def settings(**radio):
    options = "".join(f"option {name} {value}\n" for name, value in radio.items())
    return parse_settings(f"config radio\n{options}config message_radio\noption phy phy1\n".encode(), "")


@pytest.mark.parametrize(
    ("radio", "obeys"),
    [
        ({"country": "DE", "congestion": "auto"}, True),
        ({"country": "no", "congestion": "auto", "frequency": 5860}, True),
        ({"country": "DE", "congestion": "auto", "frequency": 5745}, False),
        ({"country": "US", "congestion": "auto"}, False),
        ({"country": "US", "congestion": "etsi"}, True),
        ({"country": "DE", "congestion": "off"}, False),
        ({"country": "DE"}, False),  # a config of release 0.1.0
    ],
)
def test_the_limits_hold_where_the_config_and_the_law_say(radio, obeys):
    assert obeys_etsi_limits(settings(**radio).radio) == obeys


def test_a_second_card_takes_the_firsts_country_and_obeys_its_law():
    second = settings(country="FR").second_radio
    assert (second.country, second.interface, obeys_etsi_limits(second)) == ("FR", "ocb1", True)
    assert parse_settings(b"", "").second_radio is None

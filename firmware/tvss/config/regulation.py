"""Where ETSI's congestion limits are the law. docs/law.md has the sources."""

from __future__ import annotations

from tvss.config.settings import RadioSettings

ITS_BAND = (5855, 5925)  # MHz
_EU = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK"
ETSI_COUNTRIES = frozenset(f"{_EU} IS LI NO CH GB".split())  # with the EEA, and two that use its standards


def needs_etsi_limits(radio: RadioSettings) -> bool:
    low, high = radio.frequency - radio.width / 2, radio.frequency + radio.width / 2
    return radio.country in ETSI_COUNTRIES and high > ITS_BAND[0] and low < ITS_BAND[1]


def obeys_etsi_limits(radio: RadioSettings) -> bool:
    return radio.congestion == "etsi" or (radio.congestion == "auto" and needs_etsi_limits(radio))

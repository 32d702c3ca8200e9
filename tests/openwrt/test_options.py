"""The default config and docs/options.md keep up with settings.py."""

import re

from tvss.config import uci
from tvss.config.file import parse_settings
from tvss.config.settings import RANGES, GatewaySettings, RadioSettings, RsuSettings, Settings
from tvss.gateway.ids.table import TYPES
from tvss_lab.openwrt.feed import CHECKOUT

OPTIONS = {kind: set(section._fields) for kind, section in Settings._field_defaults.items()}


def test_the_default_config_shows_every_option_and_departs_from_the_defaults_only_to_be_safer():
    roadside = sorted({psid for kind in TYPES.values() for psid in kind.roadside})
    gateway = GatewaySettings(rsu_only=" ".join(map(hex, roadside)))
    new_install = Settings(
        "", radio=RadioSettings(congestion="auto"), rsu=RsuSettings(records="blanks"), gateway=gateway
    )
    text = (CHECKOUT / "openwrt-feed/tvss/files/tvss.config").read_bytes()
    assert parse_settings(text, "") == new_install
    shown = text.replace(b"# option", b"option")
    assert parse_settings(shown, "") == new_install
    sections = uci.parse(shown.replace(b"''", b"empty"))
    assert {section.type: set(section.options) for section in sections} == OPTIONS


def test_the_manual_gives_every_option_with_its_default_and_range():
    manual = (CHECKOUT / "docs/options.md").read_text()
    documented, config = {}, ""
    for kind, table in re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", manual, re.M | re.S):
        config += f"config {kind}\n"
        for name, default, values in re.findall(r"^\| `(\w+)` \| (.*?) \| (.*?) \|", table, re.M):
            documented.setdefault(kind, set()).add(name)
            config += f"option {name} '{'' if default == 'none' else default.strip('`')}'\n"
            assert name not in RANGES or "{} to {}".format(*RANGES[name]) in values, name
    documented["message_radio"] |= documented["radio"]  # it lists only the defaults that differ
    assert documented == OPTIONS
    assert parse_settings(config.encode(), "") == Settings("")

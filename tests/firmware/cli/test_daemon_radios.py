"""Which cards a daemon that is started by hand sets up."""

import pytest

from tvss.cli import daemon
from tvss.config.file import load_settings


@pytest.mark.parametrize(
    ("second", "present", "sections"),
    [
        ("", [], [[]]),
        ("", ["ocb0"], []),
        ("option phy phy1", [], [[]]),
        ("option phy phy1", ["ocb0"], [["--section", "message_radio"]]),
        ("option phy phy1", ["ocb0", "ocb1"], []),
    ],
)
def test_a_missing_card_is_set_up(tmp_path, monkeypatch, second, present, sections):
    config, commands = tmp_path / "tvss", []
    config.write_text(f"config main\n option enabled 1\nconfig message_radio\n {second}\n")
    monkeypatch.setattr(daemon, "interface_exists", present.__contains__)
    monkeypatch.setattr("os.geteuid", lambda: 0)
    monkeypatch.setattr("os.spawnv", lambda mode, program, words: commands.append(words[3:]) or 0)
    assert daemon._interface(load_settings(str(config)), "obu", None) == "ocb0"
    assert commands == [["radio", "up", "--config", str(config), *words] for words in sections]

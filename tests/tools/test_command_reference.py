"""docs/commands.md against each program's `--help`."""

import importlib
import re
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[2] / "docs/commands.md").read_text()
PROGRAMS = {
    "tvss": "tvss.cli.main",
    "tvss-ca": "tvss_ca.__main__",
    "tvss-backend": "tvss_backend.__main__",
    "tvss-lab": "tvss_lab.__main__",
}
SERVERS = "Both servers"


def flags_in(text):
    return set(re.findall(r"--[a-z][a-z0-9-]*", text)) - {"--help"}


def documented(heading):
    """Each command's flags. Those in the line that starts with "Each takes" belong to all of them."""
    section = re.search(rf"^## `?{heading}`?\n(.*?)(?=^## |\Z)", MANUAL, re.M | re.S)[1]
    common = flags_in(" ".join(re.findall(r"^Each takes (.*?)[.,] ", section, re.M)))
    rows = re.findall(r"^\| (`.*?`) \|", section, re.M)
    usages = [usage for row in rows for usage in re.findall("`(.*?)`", row)]
    return common, {
        usage.split()[0]: flags_in(" ".join(u for u in usages if u.split()[0] == usage.split()[0]))
        for usage in usages
    }


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_reference_has_every_command_and_flag_and_no_other(program, capsys):
    module = importlib.import_module(PROGRAMS[program])

    def offered(*words):
        with pytest.raises(SystemExit):
            module.main([*words, "--help"])
        text = capsys.readouterr().out
        steps = re.findall(r"^    ([a-z]+)(?: |$)", text, re.M)
        return flags_in(text.partition("\n\n")[0]).union(*(offered(*words, step) for step in steps))

    common, commands = documented(program)
    if program in ("tvss-ca", "tvss-backend"):
        common, shared = documented(SERVERS)
        commands = {
            name: shared.get(name, set()) | commands.get(name, set()) for name in {*shared, *commands}
        }
    assert {name: flags | common for name, flags in commands.items()} == {
        name: offered(name) for name in module.COMMANDS
    }

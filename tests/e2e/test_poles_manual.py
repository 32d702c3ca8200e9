"""The steps of docs/poles.md, taken from the page and run as they are written."""

import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from support.servers import Rsu
from tvss_lab.harness.world import World

ROOT = Path(__file__).parents[2]
STEPS = "".join(re.findall("```sh\n(.*?)```", (ROOT / "docs/poles.md").read_text(), re.S)).splitlines()
# Each pole is a folder, whose status becomes its file `next` when opkg upgrades it.
STAND_INS = {
    "ssh": 'while [ "$1" != -- ]; do shift; done; cd "$POLES/$2" && sh -c "$(echo "$3" | sed s,/tmp/,,)"',
    "tvss": "cat status",
    "opkg": """case $1 in
        list-installed) printf '%s - 1\\n' busybox python3-cbor2 tvss tvss-rsu ;;
        upgrade) echo "$@" >> upgrades; cp next status ;;
    esac""",
}


def status(version, **changes):
    well = {"version": version, "ready": True, "backend": {"online": True}, "problems": {}}
    return json.dumps(well | changes, indent=2)


def test_the_commands_list_retire_and_replace(tmp_path):
    with World(tmp_path).set_up() as world:
        Rsu(world, name="Elm Street").report_health(problems={"radio": "gone"}), Rsu(world, name="Oak Street")
        world.settle()
        said = [
            {"tvss-ca": world.ca, "tvss-backend": world.backend}[words[0]].output(*words[1:])
            for words in (shlex.split(line, comments=True) for line in STEPS if line.startswith("tvss-"))
        ]
    for shown, text in zip(
        said, ("never_called", "radio: gone", "uptime: 3600", "retired", "code"), strict=True
    ):
        assert text in shown


@pytest.mark.parametrize(
    "bad",
    [
        status("0.2.0"),
        status("0.3.0", ready=False),
        status("0.3.0", backend={"online": False}),
        status("0.3.0", problems={"spool": "full"}),
    ],
    ids=["old", "not ready", "offline", "a problem"],
)
def test_an_upgrade_takes_a_few_poles_first_and_stops_at_one_that_is_not_well(tmp_path, bad):
    def run(step):
        env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "POLES": str(tmp_path)}
        command = step.replace("deploy/upgrade-poles 0.3.0", f"{ROOT}/deploy/upgrade-poles 0.3.0 0")
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=env, capture_output=True, text=True)
        return (
            done.returncode,
            done.stderr[:2],
            "".join(sorted(f.parent.name for f in tmp_path.glob("*/upgrades"))),
        )

    for name, script in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    for pole in "abcdef":
        (tmp_path / pole).mkdir()
        (tmp_path / pole / "status").write_text(status("0.2.0"))
        (tmp_path / pole / "next").write_text(bad if pole == "e" else status("0.3.0"))
    (tmp_path / "poles.txt").write_text("\ufeffa\r\nb  Elm Street\nc\n\n# by the river\nd\ne\nf")
    few, rest = (line for line in STEPS if "upgrade-poles" in line)
    assert run(few) == (0, "", "abc")
    assert run(rest) == (1, "e:", "abcde")
    (tmp_path / "e/next").write_text(status("0.3.0"))
    assert run(rest) == (0, "", "abcdef")
    assert (tmp_path / "a/upgrades").read_text() == "upgrade python3-cbor2 tvss tvss-rsu\n"

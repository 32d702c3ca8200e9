"""Running `tvss-lab demo` as its user does."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

SUBJECTS = [
    *("servers", "enrolment", "tokens", "", "depot", "first beacon", "PC", "privacy", "message"),
    *("report", "list", "refused", "clone", "refused"),
]


def namespaces_are_allowed():
    return subprocess.run(["unshare", "-Urn", "true"], capture_output=True).returncode == 0


def start(command, scratch, **options):
    scratch.mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["TMPDIR"] = str(scratch)
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment, **options
    )


def left_behind(scratch):
    """Its files, and the processes that inherited its TMPDIR."""
    left = list(scratch.iterdir())
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"TMPDIR={scratch}\0".encode() in (process / "environ").read_bytes():
                left.append(process)
    return left

"""The releases that today's code must work beside, for tests/compat. A new release is one more line."""

import subprocess
import sys
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]


class Limit(Enum):
    """What a release lacks or gets wrong. A new feature adds one, and gives it to every release."""

    PLAIN_MESSAGES_ONLY = auto()  # no types, streams or RSUs' messages
    NO_GATEWAY = auto()
    IGNORES_A_RENEWED_EC = auto()
    PAYLOADS_CROSS_A_CHANGE = auto()
    TRACKABLE = auto()
    NO_SEALING = auto()  # no sealed records or blanks
    NO_ROAMING = auto()  # nothing crosses between backends


class Release(NamedTuple):
    version: str
    commit: str
    limits: tuple[Limit, ...] = ()

    def unpack(self, folder):
        """Puts its files in that folder, which it returns."""
        try:
            command = ["git", "-C", ROOT, "archive", self.commit]
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", b"").decode().strip() or error
            pytest.exit(
                f"cannot take release {self.version} (commit {self.commit}) from the git history: {cause}. "
                "These tests need git and a full clone; in a shallow one, run `git fetch --unshallow`.",
                returncode=1,
            )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", "firmware", "tools"], cwd=folder, check=True
        )
        return folder

    def python_in(self, folder):
        """The words that start an interpreter with the unpacked release in it, on today's libraries."""
        python = ("env", f"PYTHONPATH={folder / 'firmware'}:{folder / 'tools'}", sys.executable)
        which = "import tvss, tvss_ca; print(tvss.__version__, tvss.__file__, tvss_ca.__file__, sep='\\n')"
        version, *files = subprocess.check_output([*python, "-c", which], text=True).splitlines()
        assert (version, [folder in Path(file).parents for file in files]) == (self.version, [True, True])
        return python


RELEASES = (
    Release(
        "0.1.0",
        "4a338e1",
        (
            Limit.PLAIN_MESSAGES_ONLY,
            Limit.NO_GATEWAY,
            Limit.IGNORES_A_RENEWED_EC,
            Limit.PAYLOADS_CROSS_A_CHANGE,
            Limit.TRACKABLE,
            Limit.NO_SEALING,
            Limit.NO_ROAMING,
        ),
    ),
    Release("0.2.0", "ddd09c3", (Limit.NO_SEALING, Limit.NO_ROAMING)),
)

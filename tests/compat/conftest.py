"""Release 0.1.0, taken from the git history. It runs on today's libraries."""

import subprocess
import sys
from pathlib import Path

import pytest

from support.servers import database_option, postgres  # noqa: F401

RELEASE, COMMIT = "0.1.0", "4a338e1"
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def pythons(tmp_path_factory):
    """The words that start an interpreter with the "old" TVSS in it, and with the "new"."""
    folder = tmp_path_factory.mktemp("release")
    try:
        command = ["git", "-C", ROOT, "archive", COMMIT, "firmware", "tools"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"").decode().strip() or error
        pytest.exit(
            f"cannot take release {RELEASE} (commit {COMMIT}) from the git history: {cause}. "
            "These tests need git and a full clone; in a shallow one, run `git fetch --unshallow`.",
            returncode=1,
        )
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    old = ("env", f"PYTHONPATH={folder / 'firmware'}:{folder / 'tools'}", sys.executable)
    which = "import tvss, tvss_ca; print(tvss.__version__, tvss.__file__, tvss_ca.__file__, sep='\\n')"
    version, *files = subprocess.check_output([*old, "-c", which], text=True).splitlines()
    assert (version, [folder in Path(file).parents for file in files]) == (RELEASE, [True, True])
    return {"old": old, "new": (sys.executable,)}

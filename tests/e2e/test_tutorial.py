import os
import re
import subprocess
import sys
from pathlib import Path

from support.daemons import calm_window

TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.md"


def test_the_tutorial_goes_from_nothing_to_a_revoked_vehicle(tmp_path):
    script = "".join(re.findall(r"^```sh\n(.*?)^```", TUTORIAL.read_text(), re.M | re.S))
    script = script.replace("tvss-ca init", f"tvss-ca init --window {calm_window()}")
    # In namespaces of its own the ports are free, and nothing that it starts outlives it.
    alone = ["unshare", "--map-root-user", "--net", "--pid", "--kill-child"]
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        [*alone, "bash", "-ec", f"ip link set lo up\n{script}"],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert "hard braking\n" in done.stdout
    assert "pc_revoked" in done.stderr
    assert re.search(r"\bvan\b.*revoked", done.stdout.splitlines()[-1])

"""An adversary that finds nothing in today's protocol shows something only if it finds 0.1.0's flaws."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.compat


def test_each_adversary_beats_the_first_release(pythons):
    env, old_path, _ = pythons["old"]
    old_firmware_alone = old_path.split(":")[0]
    command = [env, old_firmware_alone, sys.executable, "-m", "tvss_lab", "tracking", "--json"]
    found = json.loads(subprocess.check_output([*command, "--road", "city", "--vehicles", "30"]))
    (city,) = found["roads"]
    assert found["tvss"] == "0.1.0"
    assert city["listener_if_hidden"]["both"]["value"] > 0.3  # by the clock alone
    assert city["backend_withholding"]["batches_chained"] > 2
    assert city["top_ups_chained"]["times_chance"] > 3
    assert city["ca"]["named"]["value"] > 0.4

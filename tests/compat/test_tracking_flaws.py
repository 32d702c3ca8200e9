"""An adversary that finds nothing in today's protocol shows something only if it finds a release's flaws."""

import json
import subprocess
import sys

import pytest

from support.releases import Limit

pytestmark = pytest.mark.compat(only_with=Limit.TRACKABLE)


def test_each_adversary_beats_the_release(release, release_tree):
    old_firmware_alone = f"PYTHONPATH={release_tree / 'firmware'}"
    command = ["env", old_firmware_alone, sys.executable, "-m", "tvss_lab", "tracking", "--json"]
    found = json.loads(subprocess.check_output([*command, "--road", "city", "--vehicles", "30"]))
    (city,) = found["roads"]
    assert found["tvss"] == release.version
    assert city["listener_if_hidden"]["both"]["value"] > 0.3  # by the clock alone
    assert city["backend_withholding"]["batches_chained"] > 2
    assert city["top_ups_chained"]["times_chance"] > 3
    assert city["ca"]["named"]["value"] > 0.4

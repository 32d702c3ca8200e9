"""A 0.1.0 box takes a grant that holds a renewed EC, and keeps the identity that today's box has renewed."""

import subprocess
import time

import pytest

from support.servers import DAY
from tvss.storage.identity import load_obu_identity
from tvss_lab.harness.world import World

pytestmark = pytest.mark.compat


def test_an_old_box_ignores_a_renewal_and_renews_once_it_is_upgraded(pythons, tmp_path):
    config = tmp_path / "van.conf"
    config.write_text("config main\n option role obu\n option state_dir van\n option control_socket s\n")

    def tokens(age, *words, text=None):
        command = [*pythons[age], "-m", "tvss", "tokens", *words, "--config", config]
        return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout

    def top_up(asks, installs):
        grant = world.ca.run("tokens", "-", stdin=tokens(asks, "request", "--windows", "20"))
        tokens(installs, "install", "-", text=grant["grant"])
        return grant["renewed"], load_obu_identity(str(tmp_path / "van")).certificate.not_after

    with World(tmp_path) as world:
        world.now = time.time() - 5 * DAY
        world.set_up(["--vehicle-validity", "8d"]).enrol(tmp_path / "van")
        first, world.now = int(world.now) + 8 * DAY, time.time()
        second = int(world.now) + 8 * DAY
        assert top_up("old", "old") == (True, first)
        assert list((tmp_path / "van" / "tokens").iterdir())
        assert top_up("old", "new") == (True, second)
        assert top_up("old", "old") == (False, second)

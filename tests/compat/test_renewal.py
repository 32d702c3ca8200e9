"""What a release's box does with a grant that holds a renewed EC, before and after it is upgraded."""

import subprocess
import time
from types import SimpleNamespace

import pytest

from support.releases import Limit
from support.servers import DAY
from tvss.storage.identity import load_obu_identity
from tvss_lab.harness.world import World

pytestmark = pytest.mark.compat


@pytest.fixture
def van(pythons, tmp_path):
    """Its EC ends at `first`, and a renewed one at `second`. A top-up gives (renewed, stored end)."""
    config = tmp_path / "van.conf"
    config.write_text("config main\n option role obu\n option state_dir van\n option control_socket s\n")

    def tokens(age, *words, text=None):
        command = [*pythons[age], "-m", "tvss", "tokens", *words, "--config", config]
        return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout

    def top_up(asks, installs):
        grant = world.ca.run("tokens", "-", stdin=tokens(asks, "request", "--windows", "20"))
        tokens(installs, "install", "-", text=grant["grant"])
        assert list((tmp_path / "van" / "tokens").iterdir())
        return grant["renewed"], load_obu_identity(str(tmp_path / "van")).certificate.not_after

    with World(tmp_path) as world:
        world.now = time.time() - 5 * DAY
        world.set_up(["--vehicle-validity", "8d"]).enrol(tmp_path / "van")
        first, world.now = int(world.now) + 8 * DAY, time.time()
        yield SimpleNamespace(top_up=top_up, first=first, second=int(world.now) + 8 * DAY)


@pytest.mark.compat(only_with=Limit.IGNORES_A_RENEWED_EC)
def test_an_old_box_ignores_a_renewal_and_renews_once_it_is_upgraded(van):
    assert van.top_up("old", "old") == (True, van.first)
    assert van.top_up("old", "new") == (True, van.second)
    assert van.top_up("old", "old") == (False, van.second)


@pytest.mark.compat(unless=Limit.IGNORES_A_RENEWED_EC)
def test_an_old_box_renews_and_keeps_the_new_ec_once_it_is_upgraded(van):
    assert van.top_up("old", "old") == (True, van.second)
    assert van.top_up("old", "new") == (False, van.second)

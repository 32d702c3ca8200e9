import pytest

from support.browser import chromium
from support.console import Desk
from tvss_lab.harness.world import World


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """One for all these files, since it takes a second or two to start."""
    with chromium(tmp_path_factory.mktemp("chromium")) as started:
        yield started


@pytest.fixture
def world(tmp_path):
    with World(tmp_path) as world:
        world.now += 60
        yield world.set_up()


@pytest.fixture
def desk(world, browser):
    with Desk(world, browser).serving() as desk:
        yield desk
    assert [error for error in browser.errors() if "Failed to load resource" not in error] == []

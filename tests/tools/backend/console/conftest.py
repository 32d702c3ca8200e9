import pytest

from support.browser import chromium
from support.console import Desk


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """One for all these files, since it takes a second or two to start."""
    with chromium(tmp_path_factory.mktemp("chromium")) as started:
        yield started


@pytest.fixture
def database_option(request):
    """SQLite, but for the one test that tries the console's own queries on both."""
    if getattr(request, "param", "sqlite") == "sqlite":
        return tuple
    return lambda: ("--database", request.getfixturevalue("postgres").new_database())


@pytest.fixture
def desk(world, browser):
    with Desk(world, browser).serving() as desk:
        yield desk
    assert [error for error in browser.errors() if "Failed to load resource" not in error] == []

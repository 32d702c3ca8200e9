"""A test that takes `release`, or a fixture built on it, runs once for each of `support.releases.RELEASES`.

`@pytest.mark.compat(only_with=Limit.X)` keeps it to the releases that have that limit, and
`@pytest.mark.compat(unless=Limit.X)` to the others.
"""

import sys

import pytest

from support.releases import RELEASES
from support.servers import database_option, postgres  # noqa: F401


def _applies(release, only_with=None, unless=None):
    return only_with in (None, *release.limits) and unless not in release.limits


def pytest_collection_modifyitems(config, items):
    def applies(item):
        marks = [mark for mark in item.iter_markers("compat") if mark.kwargs]
        return all(_applies(item.callspec.params["release"], **mark.kwargs) for mark in marks)

    config.hook.pytest_deselected(items=[item for item in items if not applies(item)])
    items[:] = filter(applies, items)


@pytest.fixture(
    scope="session",
    # One worker takes all of a release's tests, so that nothing is set up twice.
    params=[pytest.param(r, id=r.version, marks=pytest.mark.xdist_group(r.version)) for r in RELEASES],
)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def release_tree(release, tmp_path_factory):
    """The release's files, from the git history."""
    return release.unpack(tmp_path_factory.mktemp(release.version))


@pytest.fixture(scope="session")
def pythons(release, release_tree):
    """The words that start an interpreter with the release in it ("old"), and with today's code ("new")."""
    return {"old": release.python_in(release_tree), "new": (sys.executable,)}

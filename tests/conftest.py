import compileall
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.daemons import Daemons
from tvss_lab.harness.servers import Server

# Seeded, and with no deadline: a loaded machine must not change a result.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

Server.run_here = True  # the demo's and the tutorial's tests run the commands as processes

TESTS = Path(__file__).parent
QUICK = {TESTS / "firmware"}
PROCESS_FIXTURES = {"real", "fleet", "postgres", "browser"}


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="only the tests that need no daemon or server process"
    )


def pytest_sessionstart(session):
    """The tests start hundreds of processes, which may not be allowed to cache what they compile."""
    if not hasattr(session.config, "workerinput"):
        for source in ("firmware", "tools"):
            compileall.compile_dir(TESTS.parent / source, quiet=2)


def pytest_ignore_collect(collection_path, config):
    """Some of the other tests take seconds just to import."""
    if config.getoption("quick") and collection_path.is_file():
        return QUICK.isdisjoint(collection_path.parents) or None
    return None


def pytest_collection_modifyitems(config, items):
    def is_quick(item):
        return PROCESS_FIXTURES.isdisjoint(item.fixturenames) and "postgresql" not in item.name

    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)


@pytest.fixture
def real(tmp_path):
    with Daemons(tmp_path) as daemons:
        yield daemons


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"no test may skip in CI: {report.longrepr}"
    return report

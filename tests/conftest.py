import os

import pytest
from hypothesis import HealthCheck, settings

from support.daemons import Daemons

# Seeded, and with no deadline: a loaded machine must not change a result.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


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

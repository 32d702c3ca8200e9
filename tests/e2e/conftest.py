import pytest

from support.fleets import new_fleet


@pytest.fixture
def fleet(tmp_path):
    with new_fleet(tmp_path) as fleet:
        yield fleet

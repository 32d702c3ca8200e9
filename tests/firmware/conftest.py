import pytest

from support.cast import Cast


@pytest.fixture
def cast():
    return Cast()

import json

import pytest

from tvss_lab.__main__ import main
from tvss_lab.scale.command import BENCHMARKS

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_runs_and_passes_its_own_checks(name, capsys):
    assert main(["scale", "--quick", "--json", "--only", name]) == 0
    figures = json.loads(capsys.readouterr().out)[name]
    ratios = [value for key, value in figures.get("sealed", figures).items() if key.endswith("ratio")]
    assert ratios
    assert min(ratios) > 0

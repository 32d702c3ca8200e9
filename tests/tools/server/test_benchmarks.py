import pytest

from tvss_lab.bench.servers import BENCHMARKS

A_FIGURE = {
    "ca_tokens": lambda figures: figures["month"]["tokens_per_second"],
    "ca_fleet": lambda figures: figures["find_ratio"],
    "backend_redemptions": lambda figures: figures["full_batches"]["per_second"],
    "backend_clones": lambda figures: figures["median_seconds"],
    "backend_tbl": lambda figures: figures["microseconds_each_per_window"],
    "console": lambda figures: figures["time_ratio"],
}


@pytest.mark.parametrize("name", BENCHMARKS)
def test_each_benchmark_runs_and_passes_its_own_checks(name):
    assert A_FIGURE[name](BENCHMARKS[name]("sqlite", True)) > 0

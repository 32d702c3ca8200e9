"""That the benchmarks run and measure something. Their targets are judged by people, not here."""

import json
import subprocess
import sys

REQUIRED = ["rsu_cpu_us_per_pc", "floor_us_per_pc", "verify_us", "bare_verify_us", "obu_idle_mib"]


def figures(*command):
    done = subprocess.run([*command, "bench", "--rounds", "1", "--json"], capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_labs_benchmark_gives_every_figure_that_is_promised():
    found = figures(sys.executable, "-m", "tvss_lab")
    assert all(found[name] > 0 for name in [*REQUIRED, "tls_rsu_cpu_us_per_pc", "online_rsu_idle_mib"])
    assert all(found[f"{records}_over_floor"] > 0 for records in ("clear", "blanks"))


def test_a_box_can_measure_itself_with_nothing_but_loopback():
    found = figures(
        "unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable, "-m", "tvss"
    )
    assert all(found[name] > 0 for name in REQUIRED)

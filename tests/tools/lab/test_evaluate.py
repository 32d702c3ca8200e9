import base64
import json
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock
from xml.etree import ElementTree

import pytest

from tvss.rsu import issuing
from tvss_lab.__main__ import main
from tvss_lab.evaluate import figures, fit, groups, measure, paper, trips, words
from tvss_lab.evaluate.channel.counted import CRYPTOGRAPHY
from tvss_lab.evaluate.channel.parameters import Parameters
from tvss_lab.evaluate.figures import one, select
from tvss_lab.evaluate.forks import fork_map
from tvss_lab.evaluate.our_trials import Haul, Lab
from tvss_lab.evaluate.trials import Pass, Timing
from tvss_lab.evaluate.worker import Outcome

SAMPLES = Path(__file__).with_name("samples")
CLEAR = Parameters(0.0, 0.0, 0.0, 0.1, 0.1)
EVALUATIONS = (
    "contact_seconds",
    "latency_ratio",
    "pc_success",
    "list_bytes",
    "list_success",
    "rsu_seconds_per_pc",
    "minutes_under_one_pseudonym",
)


def test_a_quick_run_writes_sane_results_and_a_self_contained_report(tmp_path, capsys):
    command = [sys.executable, "-m", "tvss_lab", "evaluate", "--quick", "--json", "--out", tmp_path]
    results = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=600).stdout)
    assert results == json.loads((tmp_path / "results.json").read_text())

    for name in EVALUATIONS:
        sources = {row["source"] for row in results[name]}
        assert sources & {figures.FIELD, figures.CALCULATED_IN_PAPER}, name
        assert sources & {figures.EMULATED, figures.CALCULATED}, name
    for row in results["pc_success"] + results["list_success"] + results["trips"]:
        assert 0 <= row["low"] <= row["value"] <= row["high"] <= 1 + 1e-9
    at_65 = select(results["pc_success"], mph=65, source="emulated")
    assert {(row["system"], row.get("retry")) for row in at_65} == {
        ("ours", None),
        *((system, retry) for system in paper.BASELINES for retry in ("paper", "eager")),
    }
    assert one(at_65, system="ours")["value"] > 0.5
    assert one(at_65, system="tvss_tls", retry="eager")["value"] > 0.5
    assert one(at_65, system="scms", retry="paper")["value"] < 1
    assert 20_480 < one(results["list_bytes"], scope="ours", list="mass")["value"] < 23_000
    assert all(row["served_at"] for row in select(results["crowd"], system="ours"))
    assert len(results["targets"]) == 10

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "A short run" in page
    assert page.count("Not run.") == 3
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    images = re.findall(r'base64,([^"]+)', page)
    assert len(images) == 7
    assert all(ElementTree.fromstring(base64.b64decode(image)).tag.endswith("svg") for image in images)

    (tmp_path / "report.html").unlink()
    assert main(["evaluate", "--redraw", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    assert "passes that get the mass list" in capsys.readouterr().out


def test_the_first_releases_results_still_draw_beside_the_road_and_the_tracking(tmp_path, capsys):
    for name in ("road.json", "tracking.json"):
        shutil.copy(SAMPLES / name, tmp_path)
    shutil.copy(SAMPLES / "results_0_1_0.json", tmp_path / "results.json")
    assert main(["evaluate", "--redraw", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "all hold a PC<td>≤ 1.5 s" in page
    assert "150 neighbours, 1,024 entries, EU limits" in page
    assert "Motorway: chance is 4.7%" in page
    assert "Release 0.1.0" in (tmp_path / "road.svg").read_text(encoding="utf-8")
    assert "times faster than TVSS over TLS" in capsys.readouterr().out


def test_a_sweep_of_group_sizes_joins_the_report(tmp_path, capsys):
    assert main(["groups", "1", "3", "--passes", "2", "--json", "--report", str(tmp_path)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [(row["together"], row["pc_share"]) for row in found["sizes"]] == [(1, 1), (3, 1)]
    assert all(row["median_seconds_to_pc"] < row["median_seconds_to_look_ahead"] for row in found["sizes"])
    shutil.copy(SAMPLES / "results_0_1_0.json", tmp_path / "results.json")
    assert main(["evaluate", "--redraw", "--out", str(tmp_path)]) == 0
    assert "1 to 16 together: get a PC" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Our own channel" in (tmp_path / "groups.svg").read_text(encoding="utf-8")


def test_a_full_run_in_which_one_pass_lagged_writes_nothing(tmp_path, capsys, monkeypatch):
    def drive(jobs, most_runs, tick):
        return [Outcome(None, most_runs, 0.06 if number == 3 else 0.01) for number in range(len(jobs))]

    monkeypatch.setattr("tvss_lab.evaluate.command.Workers", lambda: Mock(drive=drive))
    monkeypatch.setattr("tvss_lab.evaluate.command.FULL", measure.FULL._replace(exchanges=0))
    assert main(["evaluate", "--passes", "1", "--out", str(tmp_path)]) == 1
    assert "fell behind in 1 of the baselines' 48 passes" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_results_in_which_the_emulator_lagged_give_no_plot_for_the_manual(tmp_path, capsys):
    results = json.loads((SAMPLES / "results_0_1_0.json").read_text())
    results["emulator"]["kept_with_lag"] = 3
    (tmp_path / "results.json").write_text(json.dumps(results))
    (tmp_path / "passes.svg").write_text("from an earlier run")
    assert main(["evaluate", "--redraw", "--out", str(tmp_path)]) == 0
    assert not (tmp_path / "passes.svg").exists()
    assert "lagged in 3 passes" in capsys.readouterr().err


def test_a_range_of_sizes_is_judged_by_its_worst():
    rows = [
        {"together": size, "pc_share": 1, "look_ahead_share": ahead, "list_share": 0.9}
        for size, ahead in ((1, 1), (7, 0.96), (16, 1), (32, 0.96))
    ]
    assert [row["met"] for row in groups.judge(rows)] == [True, False, False, True, True, True]


@pytest.mark.parametrize(("passes", "is_judged"), [(5, False), (100, True)])
def test_a_short_run_gives_no_verdict_and_says_why(tmp_path, capsys, passes, is_judged):
    results = json.loads((SAMPLES / "results_0_1_0.json").read_text())
    results["run"]["passes"], results["targets"][0]["met"] = passes, False
    (tmp_path / "results.json").write_text(json.dumps(results))
    assert main(["evaluate", "--redraw", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text, verdict in ((capsys.readouterr().out, "MISSED"), (page, ">missed")):
        assert (verdict in text, "too short to judge" in text) == (is_judged, not is_judged)


def test_a_crowd_is_served_by_both_cores_and_repeats_exactly(monkeypatch):
    helper = Mock(wraps=issuing.examine_job)
    monkeypatch.setattr(issuing, "examine_job", helper)

    def serve(seed):
        hauls = Lab(seed).crowd(Pass(CLEAR, 25, 6, "seed"), 24, 100, 2, ("pc",))
        return max(haul.pc for haul in hauls), helper.call_count

    (last_served, batches), again = fork_map(serve, (1, 1))
    assert (last_served, batches) == again
    assert last_served < 1
    assert batches > 0


def test_an_exchange_takes_longer_than_its_cryptography_and_airtime():
    path = Lab(1).count_exchange("seed")
    assert path.cryptography > 5 * CRYPTOGRAPHY["crypto_sign_open"] / 1e6  # five signatures are checked
    assert path.airtime == pytest.approx(0.0009, abs=0.0001)
    assert path.total > path.cryptography + path.airtime


@pytest.mark.parametrize(
    ("content", "complaint"), [(None, "cannot read"), ("{", "not JSON"), ('{"format": 99}', "format 1")]
)
def test_redrawing_names_what_is_wrong_with_the_results(tmp_path, capsys, content, complaint):
    if content:
        (tmp_path / "results.json").write_text(content)
    assert main(["evaluate", "--redraw", "--out", str(tmp_path)]) == 1
    assert complaint in capsys.readouterr().err


def test_an_unusable_folder_is_refused_before_the_run(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["evaluate", "--out", str(tmp_path / "file")]) == 1
    assert "give another --out" in capsys.readouterr().err


def test_our_vehicle_gets_what_the_contact_has_room_for():
    passes = [Pass(CLEAR, 85, seconds, "seed") for seconds in (5, 0.08, 0.0001)]
    long, short, none = Lab(1).drive(passes, 12288)
    assert long.pc < long.batch
    assert long.list > 61_440 / 650e3
    assert short.list is None
    assert none == Haul()


def test_the_fit_finds_the_round_trips_that_give_the_papers_results():
    class StandIn:
        def time_exchange(self, system, rtt, on_board, seed):
            return Timing(0.01 + {"tvss_tls": 0, "secmace": 2.75, "scms": 3.75}[system] * rtt, 0, 0, 0)

        def drive(self, jobs, most_runs, tick):
            right = jobs[0].passage.parameters.roadside_lte_rtt == 0.8
            field = [paper.PC_SUCCESS.get(job.system, {}).get(job.passage.mph, 0) for job in jobs]
            return [Outcome(1 if right and n % 20 < 20 * p else None, 1, 0) for n, p in enumerate(field)]

    chosen = fit.Fit(StandIn(), 20, 0, lambda line: None).run()["parameters"]
    assert (chosen["lte_rtt"], chosen["roadside_lte_rtt"]) == (0.1, 0.8)


def test_a_share_carries_wilsons_interval():
    row = figures.field_share(0.93)
    assert (row["low"], row["high"]) == pytest.approx((0.8625, 0.9657), abs=1e-4)


def test_a_median_of_100_lies_between_the_40th_and_the_61st():
    row = figures.median(range(1, 101))
    assert (row["low"], row["value"], row["high"]) == (40, 50.5, 61)


def test_the_papers_18_minutes_follow_from_its_spacing():
    assert int(trips.minutes_under_one_pseudonym(65, 0.99)) == 18
    assert trips.minutes_under_one_pseudonym(85, 0) is None


def test_look_ahead_trades_linkable_time_for_cover():
    strict, default = (trips.drive(65, 1.0, ahead, random.Random(1)) for ahead in (0, 2))
    assert strict.covered == pytest.approx(7.5 / trips.minutes_between_rsus(65), abs=0.01)  # half a window
    assert default.covered == pytest.approx(1)
    assert strict.most_linked_minutes <= 15 < default.mean_linked_minutes < default.most_linked_minutes <= 45
    assert trips.drive(65, 0.0, 2, random.Random(1)) == (0, 0, 0)


def test_figures_are_written_in_a_fitting_unit():
    written = [words.number(*pair) for pair in ((0.00108, "seconds"), (372, "minutes"), (1.0, "share"))]
    assert written == ["1.08 ms", "6.2 h", "100%"]

import random

import pytest
from pytest import approx  # noqa: PT013

from support.tracks import EAST, MORNING, as_csv, latitude
from tvss_lab.plan import spool, suggest

HOUR = [(0, 0), (3600, 72_000)]  # two points, at 20 m/s
MIDNIGHT = 17 * 3600  # by UTC, when the spool begins another day


def test_a_van_is_mute_until_its_first_pole_and_again_three_windows_on(plan):
    results = plan(as_csv(van=HOUR), [6050])
    assert results["covered_share"] == approx((2700 - 300.1) / 3600, abs=1e-4)
    ran_out, start = results["gaps"]
    assert (start["cause"], start["begins"], start["seconds"], start["metres"]) == (
        "start",
        MORNING,
        300.1,
        6002,
    )
    assert (ran_out["cause"], ran_out["seconds"]) == ("ran_out", 900)
    assert ran_out["latitude"] == approx(latitude(54_000), abs=1e-5)
    assert results["first_pc"]["median_seconds"] == 300.1
    assert results["list_age"] == approx(
        {"no_list_share": 300.3 / 3600, "median_seconds": 1645, "p95_seconds": 3130, "longest_seconds": 3295},
        rel=0.02,
    )


@pytest.mark.parametrize(
    ("pole", "flags", "seconds"),
    [
        (0, ["--look-ahead", 0], 900),
        (0, ["--window", 300], 900),
        ((0, 2), [], 1800),
        (-60, ["--range", 70], 2700),
    ],
)
def test_the_settings_and_a_poles_reach_bound_what_a_pass_buys(plan, pole, flags, seconds):
    assert plan(as_csv(van=HOUR), [pole], *flags)["covered_share"] == approx(seconds / 3600, abs=1e-4)


def test_a_contact_that_a_slow_vehicle_can_use_is_too_short_for_a_fast_one(plan):
    results = plan(as_csv(slow=[(0, 0), (100, 1000)], fast=[(0, 0), (100, 4000)]), [-48])
    assert [(gap["vehicle"], gap["seconds"]) for gap in results["gaps"]] == [("fast", 100)]
    assert (results["first_pc"]["never"], results["first_pc"]["p95_seconds"]) == (1, None)


def test_a_pole_that_no_track_comes_near_draws_a_warning(plan):
    results = plan(as_csv(van=HOUR), [-51])
    assert (results["covered_share"], results["list_age"]["median_seconds"]) == (0, None)
    assert "no track comes within 50 m" in results["warnings"][0]


@pytest.mark.parametrize("leaves", [0, MIDNIGHT - 700, MIDNIGHT - 1000])
@pytest.mark.parametrize("is_logged", [False, True])
@pytest.mark.parametrize(("parked", "at_once"), [(900, 1), (8 * 3600, 0)])
def test_parking_is_no_driving_and_pcs_outlast_a_short_one(plan, leaves, is_logged, parked, at_once):
    wander = random.Random(1).uniform
    stay = [(600 + s, 6000 + wander(-8, 8)) for s in range(10, parked, 10)] * is_logged
    way = [(0, 0), (600, 6000), *stay, (600 + parked, 6000), (900 + parked, 9000)]
    results = plan(as_csv(van=[(leaves + s, m) for s, m in way]), [0])
    assert (results["driving_seconds"], results["first_pc"]["starts"]) == (900, 2)
    assert results["first_pc"]["at_once"] == at_once
    assert results["covered_share"] == approx(1 if at_once else 2 / 3, abs=1e-3)


def test_a_red_light_and_midnight_are_part_of_a_drive(plan):
    way = [(MIDNIGHT - 300 + s, m) for s, m in [(0, 0), (100, 1000), (340, 1000), (900, 9000)]]
    results = plan(as_csv(van=way))
    assert (results["driving_seconds"], results["first_pc"]["starts"]) == (900, 1)


def test_a_stray_fix_meets_no_pole_on_its_way(plan):
    way = [(s, 90_000 if s == 50 else 10 * s) for s in range(100)]
    results = plan(as_csv(van=way), [40_000])
    assert results["rsus"][0]["passes"] == 0
    assert "faster than 360 km/h, on which no pole is met: 2" in results["warnings"][0]


def test_a_track_may_cross_the_date_line(plan, tmp_path):
    (poles := tmp_path / "fiji.csv").write_text("name,lat,lon\nline,-16.8,180.0\n")
    results = plan("time,lat,lon\n0,-16.8,179.99\n200,-16.8,-179.99\n", (), "--rsus", poles)
    assert results["covered_share"] == approx(0.523, abs=0.001)


def test_each_poles_load_is_counted(plan):
    there_and_back = [(0, 0), (200, 2000), (400, 0)]
    results = plan(as_csv(a=there_and_back, b=[(5, 0), (205, 2000)], c=[(90, 0), (290, 2000)]), [1000, 1500])
    keys = "passes", "vehicles", "pcs", "pcs_in_busiest_minute", "most_in_range"
    assert [[pole[key] for key in keys] for pole in results["rsus"]] == [[4, 3, 9, 6, 2], [4, 3, 0, 0, 2]]


def test_an_online_rsu_leaves_only_the_first_two_seconds_and_gives_way_to_a_pole(plan):
    results = plan(as_csv(van=HOUR), [6050], "--online")
    assert (results["covered_share"], results["gaps"]) == (approx(1 - 2 / 3600, abs=1e-6), [])
    assert results["covered_share_without_online"] == plan(as_csv(van=HOUR), [6050])["covered_share"]
    assert (results["online_rsu"]["passes"], results["online_rsu"]["pcs"]) == (2, 5)
    assert "online_rsu" not in plan(as_csv(van=HOUR), [0, 40_000], "--online")


def fleet(seed):
    draw, vehicles = random.Random(seed).uniform, {}
    for n in range(12):
        now, place, way = draw(0, 9000), draw(0, 60_000), []
        for _ in range(4):
            way.append((now, place))
            now, place = now + (seconds := draw(200, 3000)), place + seconds * draw(5, 15) * (-1) ** len(way)
            way += [(now, place), (now := now + draw(400, 4000), place)]
            now += 1
        vehicles[f"van{n}"] = way
    return as_csv(**vehicles)


def test_each_suggested_pole_gains_what_is_said_and_no_rival_gains_more(plan, monkeypatch):
    monkeypatch.setattr(suggest, "_BATCH", 2000)
    tracks = fleet(1)
    results = plan(tracks, [30_000], "--suggest", 3)
    poles, share = [30_000], results["covered_share"]
    rivals = [plan(tracks, [30_000, rival])["covered_share"] - share for rival in range(0, 60_000, 10_000)]
    assert results["suggested"][0]["gain"] > max(rivals) > 0
    for pole in results["suggested"]:
        assert pole["longitude"] == EAST
        poles.append((pole["latitude"] - 52) * 111_194.93)
        before, share = share, plan(tracks, poles)["covered_share"]
        assert share - before == approx(pole["gain"], abs=1e-4)
    assert results["covered_share_with_suggested"] == approx(share, abs=1e-4)


def test_the_first_suggestion_is_the_depot_and_none_is_made_that_gains_nothing(plan):
    results = plan(as_csv(a=[(0, 0), (600, 9000)], b=[(0, 0), (600, -9000)]), (), "--suggest", 3)
    [depot] = results["suggested"]
    assert depot["latitude"] == approx(52, abs=0.0005)
    assert results["warnings"] == ["only 1 of 3 more poles would gain anything"]


def test_neither_the_rows_order_nor_the_spools_batches_change_the_result(plan, monkeypatch):
    header, *rows = fleet(2).splitlines(keepends=True)
    expected = plan(header + "".join(rows), [20_000, 30_000])
    monkeypatch.setattr(spool, "POINTS_IN_MEMORY", 7)
    random.Random(1).shuffle(rows)
    assert (
        plan({"a": header + "".join(rows[:90]), "b": header + "".join(rows[80:])}, [20_000, 30_000])
        == expected
    )
